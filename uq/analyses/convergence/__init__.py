"""Whether a sample was large enough: how indices and their ranks settle as it grows."""
