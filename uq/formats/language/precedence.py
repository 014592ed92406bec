"""How tightly each operator binds, for the parser and for everything that prints expressions.

The order is Python's, from the loosest to the tightest. ATOM is a name, a number, a call, or
anything in brackets.
"""

IF, OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)

BINARY_LEVELS = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
BINARY_LEVELS |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!=", "in", "not in"), COMPARE)
