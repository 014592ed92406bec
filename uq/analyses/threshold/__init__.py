"""[threshold]: R0, its elasticities, and the equilibria at the baseline."""
