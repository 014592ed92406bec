"""Models from Python functions, which `uq.from_function` in `function.py` makes."""
