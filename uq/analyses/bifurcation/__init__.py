"""[bifurcation.NAME]: branches of equilibria over a range of one parameter."""
