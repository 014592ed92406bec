"""Exact algebra with SymPy, in a process of its own, since nothing else can stop it in time.

Only `timed` is imported by the rest of uq. It keeps a `cache`, and the rest runs in that process.
"""
