"""`uq.from_function`: a model from a right-hand side that is written in Python.

The steps are these.

1. `arguments.bind` names the states and the parameters.
2. `checks.check_function(function, binding)` refuses a function that fails, is random or keeps
   state. It is called for the right-hand side and for each definition.
3. The function is traced. If that raises `Untraceable`, the model comes from
   `compiled.compiled_model(rhs, binding, definitions, labels, reason)`, which raises InputError if
   Numba cannot compile the function either. `reason` is the `Untraceable`.
4. Either route calls `checks.compare(function, binding, evaluate)`, where `evaluate` maps
   `checks.Points` (t, states and parameters, with the points along the last axis) to an array
   (values, points). It raises InputError on a difference.
"""
