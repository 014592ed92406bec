"""The report and the LaTeX tables, from a result's tables and manifest alone."""
