"""Translate the equations of a LaTeX file into the text of a model file, for `uq import`.

`translate` runs the stages. `tokens` cuts up the text, and `macros` expands what it defines.
`regions` finds the mathematics among the prose, and `layout` reduces it to what a reader sees.
`statements` cuts that into equations, of which `selection` chooses the model's. `equations` reads
those with the parser in `expressions` and `operands`, which leaves it to `readings` to decide what
can be read in two ways. `symbols` gives the names, and `writing` formats the file.
"""
