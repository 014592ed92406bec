"""The intermediate representation, which `methods` writes and `codegen` compiles.

program   programs and loops, and the leaves by which they refer to rows
ops       masks and branch-free choices, which extend the operations of `uq.expr`
work      the rows that every kernel has, as expressions
"""
