"""The shell of the report and of the LaTeX tables, which the analyses fill."""
