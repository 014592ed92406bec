"""From the text of one cell to a number, a range, a distribution or a unit."""
