"""Give a solved parameter a formula along a range of another, so that it can be differentiated."""

import numpy as np
from scipy.fft import dct

from uq.errors import refuse
from uq.expr.graph import ZERO, Expr, input_symbol
from uq.model.model import Model

_DEGREES = (8, 32, 128, 512)


def solved_curves(model: Model, parameter: str, span: tuple[float, float]) -> dict[Expr, Expr]:
    """For each solved input that moves with the parameter, its Chebyshev series over the span."""
    symbols = list(map(input_symbol, model.solved))
    left = zip(symbols, model.at_baseline(symbols, parameter), strict=True)
    moving = [symbol for symbol, value in left if value is symbol and symbol.label != parameter]
    return {symbol: _curve(model, symbol, parameter, span) for symbol in moving}


def _curve(model: Model, symbol: Expr, parameter: str, span: tuple[float, float]) -> Expr:
    middle, half = (span[0] + span[1]) / 2, (span[1] - span[0]) / 2
    for n in _DEGREES:
        points = middle + half * np.cos(np.pi * (np.arange(n) + 0.5) / n)
        values = np.broadcast_to(model.resolve({parameter: points})[symbol], n)
        if np.isnan(values).any():
            break
        weights = dct(values) / n
        needed = np.flatnonzero(np.abs(weights) > 1e-13 * np.abs(values).max())
        if (degree := int(needed.max(initial=0))) < 0.75 * n:
            x, last, before = (input_symbol(parameter) - middle) / half, ZERO, ZERO
            for weight in weights[degree:0:-1]:
                last, before = float(weight) + 2 * x * last - before, last
            return float(weights[0]) / 2 + x * last - before
    raise refuse(
        model.inputs[symbol.label].place,
        f"the solved '{symbol.label}' is missing or not smooth in the range of '{parameter}'",
        f"Narrow the range, or set {symbol.label} to a number.",
    )
