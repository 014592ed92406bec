"""PAWN and Borgonovo's delta, which need no design of their own. `uq analyze` gives them."""
