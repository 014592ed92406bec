"""[sobol]: variance-based indices of the first, second and total order."""
