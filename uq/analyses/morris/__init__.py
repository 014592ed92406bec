"""[morris]: screening by elementary effects (Morris 1991; Campolongo et al. 2007)."""
