"""Models from Python functions. Start with `uq.from_function`, in `function.py`.

arguments, templates, naming    find and name the states and the parameters
sandbox                         copies the function, so that no call changes what the user has
tracer, mathematics             are the numbers and arrays that record their arithmetic
stand_ins, interpolation        take the place of library functions in the copy
paths, run, joining, merging    follow each answer to each test, and join the results
writing, document               write the equations as a model file
checks, points                  compare the model with the function, and refuse state and chance
compiled and compiled_*         run a function that cannot be traced, by way of Numba
pointer                         notices a right-hand side that is given in place of a model
"""
