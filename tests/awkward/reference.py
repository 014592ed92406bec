"""Solve a case with SciPy, in pieces that end at its switches and around its pulses."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

BELOW, ABOVE, SLIDING = "below", "above", "sliding"


def event(function, direction, terminal=True):
    def wrapped(t, y):
        return function(t, y)

    wrapped.direction, wrapped.terminal = direction, terminal
    return wrapped


class Piece:
    """A stretch of time. The forcing is read from just inside it, so that it never jumps."""

    def __init__(self, case, start, end):
        self.case, self.control = case, case.control
        self.inside = (start + 1e-9 * (end - start), end - 1e-9 * (end - start))

    def rates(self, t, y, on):
        return self.case.rates(min(max(t, self.inside[0]), self.inside[1]), y, on)

    def speed(self, t, y, on):
        return self.rates(t, y, on)[self.control.index]

    def field(self, mode):
        def sliding(t, y):
            off, on = self.rates(t, y, 0.0), self.rates(t, y, 1.0)
            i = self.control.index
            mean = off + off[i] / (off[i] - on[i]) * (on - off)
            mean[i] = 0
            return mean

        if self.control.function:
            return lambda t, y: self.rates(t, y, self.control.function(y))
        return sliding if mode == SLIDING else lambda t, y: self.rates(t, y, float(mode == ABOVE))

    def exits(self, mode):
        """The events that end a mode, each with the mode that follows; None if the rates decide."""
        if self.control.function:
            return []
        if mode == SLIDING:
            return [
                (event(lambda t, y: self.speed(t, y, 0.0) + 1e-300, -1), BELOW),
                (event(lambda t, y: self.speed(t, y, 1.0), 1), ABOVE),
            ]
        # The margin keeps a solution that has just left the surface from meeting it again at once.
        sign, control = 1 if mode == ABOVE else -1, self.control
        margin = 1e-13 * (control.threshold or 1e-3 * self.case.values["first"])
        return [
            (event(lambda t, y: sign * (y[control.index] - control.threshold) + margin, -1), None)
        ]

    def mode(self, t, y):
        gap = y[self.control.index] - self.control.threshold
        if gap:
            return ABOVE if gap > 0 else BELOW
        if self.speed(t, y, 1.0) > 0:
            return ABOVE
        return SLIDING if self.speed(t, y, 0.0) >= 0 else BELOW


def solve(case):
    """The final S and R, the number of infections, and the peak of I."""
    fast_periods, control = case.forcing.fast_periods, case.control
    edges = sorted(
        {0, case.t_end, *(t for period in fast_periods for t in period if 0 < t < case.t_end)}
    )
    y = np.array([*case.start, 0.0])
    atol = np.full(5, 1e-14 * case.values["N"])
    # An infection is followed however far it sinks, unless treatment empties it in a finite time.
    is_emptied = control.acts_on == "treatment" and not control.function
    atol[1:3] = 1e-20 * case.values["N"] if case.forced == "imports" else 1e-280
    if is_emptied:
        atol[2] = 1e-11 * min(case.values["beds"], y[2])
    if case.is_latent:
        y[1] = 1e-12 * y[2]  # From exactly zero no step could meet a purely relative tolerance.
    peak = y[2]
    for start, end in pairwise(edges):
        piece, t = Piece(case, start, end), start
        is_fast = any(a <= (start + end) / 2 <= b for a, b in fast_periods)
        longest = (end - start) / 40 if is_fast else 5.0
        mode = piece.mode(t, y)
        while t < end:
            field, exits = piece.field(mode), piece.exits(mode)
            events = [function for function, _ in exits]
            options = {"rtol": 1e-10, "atol": atol, "max_step": longest, "dense_output": True}
            method = "LSODA" if control.function else "DOP853"
            found = solve_ivp(field, (t, end), y, method, events=events or None, **options)
            assert found.success, found.message
            top = int(found.y[2].argmax())
            around = found.t[max(top - 1, 0)], found.t[min(top + 1, len(found.t) - 1)]
            peak = max(peak, found.sol(np.linspace(*around, 400))[2].max())
            t, y = found.t[-1], found.y[:, -1].copy()
            if found.status == 1:
                y[control.index] = control.threshold
                fired = next(i for i, times in enumerate(found.t_events) if len(times))
                mode = exits[fired][1] or piece.mode(t, y)
    return {"S": y[0], "R": y[3], "cases": y[4], "top": peak}
