"""A function that cannot be traced, but that Numba compiles.

`model` makes its model, whose rates are calls of compiled code. `values` freezes the function with
all that it reads, and hashes that. `native` compiles it inside a loop over points. `passes` limits
its loops and finds the states that it reads, and `stack` limits its recursion. `loops` limits its
loops while it is checked in Python.

Numba is imported only when such a model is made, or first evaluated in another process.
"""
