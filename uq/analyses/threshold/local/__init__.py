"""Local sensitivity at the baseline: elasticities, and the values that bring R0 to 1."""
