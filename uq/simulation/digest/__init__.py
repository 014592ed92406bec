"""Tell one function model from another, by its code and by the values that it reads.

A result folder is resumed only for the same model, and a Python function has no equations to
compare. `snapshot` hashes it instead, using `references` to find the names that its bytecode reads,
and `objects` to look up their values. The hashes are stored, so they must stay the same.
"""
