"""From draws of a model's inputs to its outputs.

`outputs` and `named` read what is wanted into expression graphs, and a `plan` holds them with the
model and the settings. `prepared` turns a plan into a function of arrays: `scenarios` gives it the
inputs of each scenario, and `evaluator` the outputs, by way of `dynamics` and the kernel.
"""
