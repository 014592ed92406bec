"""Tell one function model from another, by its code and by the values that it reads."""
