"""Show a line that was pasted from R, odin, MATLAB or Python as uq would have it.

This is used only once a model has been refused, so it cannot change what a model means. `lines`
cuts the equations into statements by the rules of those languages. `expressions` translates a
right-hand side, and `advice` translates the left and puts the result into the error. Where the
meaning of a line is in doubt, nothing is suggested.
"""
