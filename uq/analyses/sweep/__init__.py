"""[sweep.NAME]: the scalar outputs on a grid of chosen values, drawn as a line or as contours."""
