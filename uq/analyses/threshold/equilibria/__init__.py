"""Equilibria and their stability, and checks on positivity and boundedness.

`field` turns a model into numerical functions, and `search` finds their roots, with starts from
`scan`. `equilibria` joins these with the exact roots, and `basins` tells where random starts end.
"""
