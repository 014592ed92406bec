"""The functions that LaTeX names, and the remedies for what an ODE in uq cannot hold."""

from uq.formats.latex.tokens import Token

TRIGONOMETRIC = ("sin", "cos", "tan")
FUNCTIONS = {name: name for name in ("exp", "log", "min", "max", "abs", "sinh", "cosh", "tanh")}
FUNCTIONS |= {name: name for name in TRIGONOMETRIC} | {"ln": "log", "sqrt": "sqrt"}
FUNCTIONS |= {f"arc{name}": f"a{name}" for name in TRIGONOMETRIC}

_REMEDIES = {
    (
        "\\sum",
        "\\prod",
        "\\dots",
    ): "Write the terms out, or give the model strata once it is imported.",
    ("\\int", "\\partial", "\\nabla"): "uq solves ordinary differential equations alone.",
    ("\\pm", "\\mp"): "Choose one sign.",
    ("\\%",): "Write a percentage as a fraction.",
    ("\\unclosed",): "Add the brace that closes it.",
    ("\\group",): "Braces are not printed. Write ( ) if they group this sum, or else remove them.",
    (",",): "Use a point for decimals, and no comma between thousands.",
    (".",): r"Write \cdot for a product.",
    ("<", "<=", ">", ">="): "Give an equation. A condition belongs in a cases environment.",
}


def remedy_for(token: Token) -> str:
    """For a token that has no place where it stands."""
    remedy = "Check the brackets and the operators around it."
    if token.value[1:].isalpha() and token.value.startswith("\\"):
        remedy = r"Write it with arithmetic and the usual functions, or define it with \newcommand."
    return next((text for marks, text in _REMEDIES.items() if token.value in marks), remedy)
