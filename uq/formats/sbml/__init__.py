"""Translate SBML into the text of a model file, which is then read like any other.

`translate` runs the stages. `document` opens the file, and `support` refuses what an ODE with
events cannot hold. `symbols` decides what each id becomes. `mathml` and `operators` turn formulas
into the text of `infix`, with each id resolved by one of the `scopes`. `events` translates the
events, and `writing` formats the TOML.
"""
