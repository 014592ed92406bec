"""Expressions as a shared graph: building, differentiating, evaluating and printing it."""
