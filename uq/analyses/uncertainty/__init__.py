"""The spread of each output over the study's draws, and its differences between scenarios."""
