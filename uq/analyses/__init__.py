"""The analyses, one in each folder. `registry` lists them.

In each folder, `analysis.py` is the place to start: it reads the analysis's section, and says what
the report shows. `tables.py` gives the columns of its tables, and `figures.py` draws them.
`indices/` is no analysis, but what all the methods of global sensitivity analysis share.
"""
