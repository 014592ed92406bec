"""Statistics of inputs and outputs, as pure functions of arrays."""
