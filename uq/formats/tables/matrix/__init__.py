"""Read an array parameter, such as a contact matrix."""

from uq.formats.tables.matrix.reader import read_matrix

__all__ = ["read_matrix"]
