"""The model language: TOML documents and the expressions in them, with their source positions.

`document` reads TOML field by field, with positions from `toml_map`. A string that holds
mathematics goes through `tokens` and then `parser` or `equations`, which build the tree in
`syntax`. Nothing here knows what a name means: `uq.model` turns the tree into an expression graph.
"""
