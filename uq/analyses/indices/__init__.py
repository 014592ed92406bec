"""What the methods of global sensitivity analysis share. Each gives an index for each input."""
