"""From expression graphs to vector machine code, through LLVM and Numba."""
