"""What a traced function finds in place of the library functions that cannot take a tracer.

`of_python`, `of_numpy` and `of_scipy` hold the stand-ins, and `choice` decides where each serves.
"""
