"""The `uq` command: a thin layer on the Python interface."""
