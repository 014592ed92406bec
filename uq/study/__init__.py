"""A study: its shared settings, what an analysis is, and the loop that runs them all.

`reader` checks a file into a `study.Study`, and `run` carries it out. Both are given the list of
analyses, and know each only as an `analysis.Analysis`.
"""
