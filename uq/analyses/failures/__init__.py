"""The runs that failed or have no value: how many, why, and where in the inputs' ranges."""
