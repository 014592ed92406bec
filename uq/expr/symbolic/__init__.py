"""Exact algebra with SymPy. It runs in a separate process, the only way to stop it in time.

The rest of uq imports only `timed`, which starts that process and keeps its replies in a `cache`.
The process enters at `__main__`, sets its `limit`, and runs a task from `formula` or `roots`.
"""
