"""The distributions of inputs, and the designs that draw from them."""
