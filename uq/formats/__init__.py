"""Readers of what users write: the model language, tables and SBML."""
