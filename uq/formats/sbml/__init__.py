"""SBML, translated into the text of a model file."""
