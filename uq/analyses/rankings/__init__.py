"""Which inputs drive each output by each method, in words, and the methods' ranks side by side."""
