"""The checked model, and how a document becomes one.

`model` holds the result, and `reader` builds it from a TOML file or a dict. `scope` turns a parsed
expression into a graph, and `flattening` writes arrays out element by element, so that everything
downstream sees only scalars. `changes` and `factors` give altered copies of a model.
"""
