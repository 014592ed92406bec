"""The compiled integrator, which solves one draw in each SIMD lane.

A system becomes a few straight-line programs over a work array (`programs`). Numba compiles those
from explicit vector instructions (`emit`), and one generic loop feeds them draws (`driver`).
"""
