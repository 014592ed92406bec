"""From a kernel's programs to vector machine code, through LLVM and Numba.

objects       gets a system's machine code from the cache or the compiler: start here
loader        links that code, and the driver's
compiler      compiles a kernel or the driver, and chooses the number of lanes
emit          writes each program as an LLVM function
reroll        turns a long program into loops
addressing    shrinks the index tables of those loops
instructions  the instructions for each operation of an expression
elementary    exp, log, pow, sin and the like on whole vectors
vectors       a thin layer over llvmlite's builder
processor     the width of the registers, and whether there is a fused multiply-add
cache         keeps compiled code on disk
"""
