"""The result folder: its manifest and tables, the style of its figures, and the report's shell.

Nothing here names an analysis, or needs a model or a solver. Each analysis says how its results
are shown by being a `presentation.Presenter`, which is given the folder's `contents`.
"""
