"""Models from Python functions. Start with `uq.from_function`, in `function`.

`arguments` reads the signature, and makes a `binding` of the states and parameters that `finder`
finds with `templates` and `naming`. `derived` gives the formulas that a constructor has for some of
them. `constants` explains the numbers that cannot be varied.

`sandbox` copies the function, so that no call changes what the user has. The copy is called with
the numbers and arrays of `tracer`, which record their arithmetic as `mathematics` defines it, and
with `stand_ins/` and `interpolation` in place of library functions. `paths`, `run`, `joining` and
`merging` follow each answer to each test, and join the results.

`writing` and `document` write the equations as a model file, and `checks` compares them with the
function at the points that `points` chooses. `compiled/` runs a function that cannot be traced.
`failures` and `places` serve the messages, and `pointer` notices a function given as a model.
"""
