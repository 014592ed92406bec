"""[prcc]: partial rank correlation coefficients on a Latin hypercube, and the tornado plot."""
