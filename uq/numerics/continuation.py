"""Follow a branch of equilibria through a range of one parameter p, round any folds.

This is pseudo-arclength continuation (Keller 1977): predict along the tangent, and correct by
Newton's method in the plane normal to it. It works on one face of the non-negative orthant, with
the logarithms of the positive states as unknowns and their rates divided by the states. A branch
then stays positive, and cannot slip onto a branch in the boundary where the two meet.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.numerics.linalg import Mask

_MAX_STEP, _MIN_STEP, _MAX_POINTS = 0.01, 1e-9, 5000
_MIN_COSINE = np.cos(0.1)  # The tangent may turn by this angle in one step.
_CORRECTOR_ITERATIONS = 12
# A branch has met the boundary when a state falls to this share of the most that it reached.
_BOUNDARY = 1e-6
_MIN_WEIGHT = 0.03  # What the logarithm of a state counts for, however small the state.
_KINK_STEP = 1e-7


class ParametricSystem(Protocol):
    """Equations in n states and a parameter: the n rates, and then any constraints."""

    @property
    def span(self) -> tuple[float, float]:
        """The range of the parameter."""

    def linearise(self, x: Array, p: float) -> tuple[Array, Array]:
        """The equations, and their Jacobian (equations, n + 1) by the states and the parameter."""

    def rows(self, positive: Mask) -> NDArray[np.intp]:
        """For each state, the index of the equation to solve when only these are above zero."""


class Curve(NamedTuple):
    points: list[Array]
    stalled: bool = False
    """Whether the steps failed before the branch had come to an end."""
    is_loop: bool = False


def _pair(a: Array, b: Array) -> frozenset[bytes]:
    return frozenset((a.tobytes(), b.tobytes()))


class Continuation:
    """Traces the equilibria at which the states in `positive` are above zero, and the rest zero.

    A point is an array of the logarithms of the positive states, and then p. `scale` has a typical
    size for every state.
    """

    def __init__(self, system: ParametricSystem, positive: Mask, scale: Array) -> None:
        self.system, self.positive, self.scale = system, positive, scale[positive]
        self.low, self.high = system.span
        self._rows = system.rows(positive)[positive]
        self._entries = np.ix_(self._rows, np.append(positive, True))
        self._is_rate = self._rows < len(positive)
        self._kinks: dict[frozenset[bytes], Array] = {}

    def point(self, x: Array, p: float) -> Array:
        return np.append(np.log(x[self.positive]), p)

    def states(self, point: Array) -> Array:
        x = np.zeros(len(self.positive))
        x[self.positive] = np.exp(point[:-1])
        return x

    def metric(self, point: Array) -> Array:
        """The weight of each coordinate in the arclength. It resolves small states and small p."""
        width = self.high - self.low
        of_p = max(1 / width, 0.1 / (abs(point[-1]) + 1e-3 * width))
        of_states = np.minimum(np.exp(point[:-1]) / self.scale, 1) + _MIN_WEIGHT
        return np.concatenate([of_states, [of_p]])

    def positions(self, points: Array) -> Array:
        """Map (points, coordinates) to a space in which plain distance is close to arclength."""
        logs = points[:, :-1]
        states = np.exp(logs) / self.scale + _MIN_WEIGHT * logs
        return np.column_stack([states, points[:, -1] / (self.high - self.low)])

    def _linearise(self, point: Array, metric: Array) -> tuple[Array, Array]:
        """The residuals, and their Jacobian by the weighted coordinates, with each row scaled."""
        x = self.states(point)
        residuals, jacobian = self.system.linearise(x, point[-1])
        residuals, jacobian = residuals[self._rows], jacobian[self._entries]
        jacobian[:, :-1] *= x[self.positive]
        # This term comes from dividing each rate by its state.
        jacobian[:, :-1] -= np.diag(residuals * self._is_rate)
        jacobian /= metric
        size = np.abs(jacobian).max(axis=1, initial=0)
        return residuals / size, jacobian / size[:, None]

    def tangent(self, point: Array) -> Array:
        """The null vector of the Jacobian, of length 1 in the metric and of either sign."""
        metric = self.metric(point)
        if not np.isfinite(jacobian := self._linearise(point, metric)[1]).all():
            jacobian = np.nan_to_num(jacobian)
        null_vector = np.linalg.svd(np.vstack([jacobian, 0 * point]))[2][-1]
        return np.asarray(null_vector / metric)

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The point of the branch in the plane through `guess` with this normal, if one is near."""
        point = guess
        for _ in range(_CORRECTOR_ITERATIONS):
            metric = self.metric(point)
            residuals, jacobian = self._linearise(point, metric)
            bordered = np.vstack([jacobian, normal / metric])
            try:
                step = np.linalg.solve(bordered, -np.append(residuals, normal @ (point - guess)))
            except np.linalg.LinAlgError:
                return None
            point = point + step / metric
            if not np.abs(step).max() < 0.2:
                return None
            if np.abs(step).max() < 1e-9:
                return point
        return None

    def midpoint(self, a: Array, b: Array) -> Array | None:
        """The point of the branch half way between two of its points.

        None if there is none, or if rounding in the corrector is as large as the gap between them.
        """
        metric = self.metric(a)
        if np.abs((b - a) * metric).max() < 1e-14:
            return None
        normal = (b - a) * metric**2
        middle = self.correct((a + b) / 2, normal / np.linalg.norm(normal))
        if middle is None:
            return None
        gap, first, second = (np.linalg.norm(d * metric) for d in (b - a, middle - a, b - middle))
        return middle if max(first, second) < 0.8 * gap else None

    def kink(self, a: Array, b: Array) -> Array | None:
        """The kink that `trace` passed between two neighbouring points, if there is one."""
        return self._kinks.get(_pair(a, b))

    def trace(self, seed: Array) -> Curve:
        """The whole branch through a point, in order, from the end with the lower p."""
        direction = self.tangent(seed)
        onward = self._march(seed, direction)
        backward = Curve([]) if onward.is_loop else self._march(seed, -direction)
        points = [*backward.points[::-1], seed, *onward.points]
        if points[0][-1] > points[-1][-1]:
            points.reverse()
        return Curve(points, onward.stalled or backward.stalled, onward.is_loop)

    def _march(self, seed: Array, direction: Array) -> Curve:
        """The points on one side of the seed."""
        points: list[Array] = []
        point, length, highest = seed, _MAX_STEP / 4, seed[:-1]
        while length > _MIN_STEP and len(points) < _MAX_POINTS:
            metric = self.metric(point)
            guess, normal = point + length * direction, direction * metric**2
            p = min(max(guess[-1], self.low), self.high)
            if is_last := p != guess[-1]:
                # The last step lands on the end of the range, and the corrector holds p there.
                guess = point + direction * (p - point[-1]) / direction[-1]
                normal = np.eye(len(seed))[-1]
            step = self._accepted(guess, normal, direction, metric, length)
            if step is None:
                length /= 2
                if length <= _MIN_STEP and (beyond := self._past_kink(point, direction)):
                    self._kinks[_pair(point, beyond[0])] = point
                    (point, direction), length = beyond, _KINK_STEP
                    points.append(point)
                continue
            point, direction = step
            points.append(point)
            highest = np.maximum(highest, point[:-1])
            if is_last or self._is_ending(point, direction, highest):
                return Curve(points)
            to_seed, heading = (seed - point) * metric, direction * metric
            gap, ahead = np.linalg.norm(to_seed), to_seed @ heading / np.linalg.norm(heading)
            if len(points) > 10 and gap < 2 * length and ahead > 0.98 * gap:
                return Curve([*points, seed], is_loop=True)
            length = min(_MAX_STEP, 1.5 * length)
        near_end = min(point[-1] - self.low, self.high - point[-1]) < 1e-6 * (self.high - self.low)
        return Curve(points, stalled=not near_end)

    def _accepted(
        self, guess: Array, normal: Array, direction: Array, metric: Array, length: float
    ) -> tuple[Array, Array] | None:
        """The corrected point and its tangent, unless the step strayed or turned too far."""
        new = self.correct(guess, normal)
        if new is None or not self._is_in_range(new):
            return None
        tangent = self.tangent(new)
        cosine = (tangent * metric) @ (direction * metric) / np.linalg.norm(tangent * metric)
        if abs(cosine) < _MIN_COSINE or np.linalg.norm((new - guess) * metric) > 0.2 * length:
            return None
        return new, np.sign(cosine) * tangent

    def _past_kink(self, point: Array, direction: Array) -> tuple[Array, Array] | None:
        """The point and tangent just past a kink, such as min() makes, if the branch goes on."""
        metric = self.metric(point)
        beyond = self.tangent(point + _KINK_STEP * direction)
        if abs((beyond * metric) @ (direction * metric)) > _MIN_COSINE:
            return None
        for onward in (beyond, -beyond):
            guess = point + _KINK_STEP * onward
            new = self.correct(guess, onward * metric**2)
            if new is None or not self._is_in_range(new):
                continue
            # The wrong way along the new line leads back to the old one, which has another tangent.
            tangent = self.tangent(new)
            cosine = (tangent * metric) @ (onward * metric)
            is_near = np.linalg.norm((new - guess) * metric) < _KINK_STEP / 2
            if abs(cosine) > _MIN_COSINE and is_near:
                return new, np.sign(cosine) * tangent
        return None

    def _is_in_range(self, point: Array) -> bool:
        slack = 1e-12 * (self.high - self.low)
        return bool(self.low - slack <= point[-1] <= self.high + slack)

    def _is_ending(self, point: Array, direction: Array, highest: Array) -> bool:
        """Whether states are running away, or are vanishing while p has all but stopped."""
        logs, growth = point[:-1], direction[:-1]
        # Some states vanish as the square of others, and the slower ones must be waited for.
        shrinking = growth < 0.1 * growth.min(initial=0)
        vanishing = shrinking.any() and (logs < highest + np.log(_BOUNDARY))[shrinking].all()
        running_away = (logs > np.log(100 * self.scale)) & (growth > 0)
        stopped = abs(direction[-1]) * self.metric(point)[-1] < 1e-3
        return bool((vanishing and stopped) or running_away.any())
