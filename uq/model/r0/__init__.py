"""R0 by the next-generation matrix of van den Driessche and Watmough (2002).

`next_generation` builds and evaluates F and V. It has `infections` find the terms of F, with help
from `contacts` and `hosts`. `baseline` reports on R0, and `cycle` prepares the periodic R0.
"""
