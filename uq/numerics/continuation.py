"""Follow a branch of equilibria through a range of one parameter, round any folds.

This is pseudo-arclength continuation (Keller 1977) in the logarithms of the states that are not
empty, with their rates taken per head. A branch then stays positive, and cannot slip onto the
disease-free one where the two meet.
"""

import numpy as np

from uq.analyses.threshold.equilibria.field import VectorField
from uq.expr.operations import Array
from uq.numerics.deflation import Reduction

_LONGEST, _SHORTEST, _MAX_POINTS = 0.01, 1e-9, 5000
# A branch has met the boundary when a state falls to this share of the most that it reached.
_EDGE = 1e-6
_LEAST_WEIGHT = 0.03  # What the logarithm of a state counts for, however small the state.
_PAST_CORNER = 1e-7
_MOST_TURN = np.cos(0.1)


def _pair(a: Array, b: Array) -> frozenset[bytes]:
    return frozenset((a.tobytes(), b.tobytes()))


class Face:
    """The equilibria with a given set of empty states. A point is the others' logs, and then p."""

    def __init__(self, field: VectorField, filled: np.ndarray, scale: Array) -> None:
        self.field, self.filled, self.scale = field, filled, scale[filled]
        self.low, self.high = field.span
        self.columns = np.append(filled, True)
        self.rows = field.rows(filled)[filled]
        self.per_head = self.rows < len(filled)
        self.reduction = Reduction(field.weights[:, filled], self.scale)
        self.stalled = False
        self.corners: dict[frozenset[bytes], Array] = {}
        """Each kink that the branch has passed, by the two points that enclose it."""
        self.blur = 0.0  # Real parts up to this size count as zero.

    def point(self, x: Array, p: float) -> Array:
        return np.append(np.log(x[self.filled]), p)

    def states(self, point: Array) -> Array:
        x = np.zeros(len(self.filled))
        x[self.filled] = np.exp(point[:-1])
        return x

    def metric(self, point: Array) -> Array:
        """What a unit of each coordinate counts for: enough to resolve small states and small p."""
        width = self.high - self.low
        of_p = max(1 / width, 0.1 / (abs(point[-1]) + 1e-3 * width))
        return np.append(np.minimum(np.exp(point[:-1]) / self.scale, 1) + _LEAST_WEIGHT, of_p)

    def positions(self, points: Array) -> Array:
        """Of points (points, coordinates), such that the metric of the states measures distance."""
        logs = points[:, :-1]
        states = np.exp(logs) / self.scale + _LEAST_WEIGHT * logs
        return np.column_stack([states, points[:, -1] / (self.high - self.low)])

    def _linearise(self, point: Array) -> tuple[Array, Array]:
        x = self.states(point)
        values, slopes = self.field.linearise(x, point[-1])
        values, slopes = values[self.rows], slopes[np.ix_(self.rows, self.columns)]
        slopes[:, :-1] *= x[self.filled]
        slopes[:, :-1] -= np.diag(values * self.per_head)
        slopes /= self.metric(point)
        size = np.abs(slopes).max(axis=1, initial=0)
        return values / size, slopes / size[:, None]

    def tangent(self, point: Array) -> Array:
        """A direction along the branch, of length 1 in the metric."""
        slopes = np.nan_to_num(self._linearise(point)[1])
        return np.asarray(np.linalg.svd(np.vstack([slopes, 0 * point]))[2][-1] / self.metric(point))

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The point of the branch in the plane through `guess` with this normal, if one is near."""
        point = guess
        for _ in range(12):
            values, slopes = self._linearise(point)
            metric = self.metric(point)
            matrix = np.vstack([slopes, normal / metric])
            try:
                step = np.linalg.solve(matrix, -np.append(values, normal @ (point - guess)))
            except np.linalg.LinAlgError:
                return None
            point = point + step / metric
            if not np.abs(step).max() < 0.2:
                return None
            if np.abs(step).max() < 1e-9:
                return point
        return None

    def between(self, a: Array, b: Array) -> Array | None:
        """The point of the branch half way between two of its points."""
        normal = (b - a) * self.metric(a) ** 2
        return self.correct((a + b) / 2, normal / np.linalg.norm(normal))

    def corner(self, a: Array, b: Array) -> Array | None:
        """The kink between two neighbouring points, if there is one."""
        return self.corners.get(_pair(a, b))

    def trace(self, seed: Array) -> list[Array]:
        """The whole branch through a point, in order."""
        direction = self.tangent(seed)
        onward, closed = self._march(seed, direction)
        backward = [] if closed else self._march(seed, -direction)[0]
        points = [*backward[::-1], seed, *onward]
        return points if points[0][-1] <= points[-1][-1] else points[::-1]

    def _march(self, seed: Array, direction: Array) -> tuple[list[Array], bool]:
        """The points on one side of the seed, and whether they lead back to it."""
        points: list[Array] = []
        point, length, top = seed, _LONGEST / 4, seed[:-1]
        along_p = np.eye(len(seed))[-1]
        while length > _SHORTEST and len(points) < _MAX_POINTS:
            metric = self.metric(point)
            guess, normal = point + length * direction, direction * metric**2
            end = min(max(guess[-1], self.low), self.high)
            if end != guess[-1]:
                guess, normal = point + direction * (end - point[-1]) / direction[-1], along_p
            new = self.correct(guess, normal)
            if new is not None:
                turned = self.tangent(new)
                cosine = (turned * metric) @ (direction * metric) / np.linalg.norm(turned * metric)
                strayed = np.linalg.norm((new - guess) * metric) > 0.2 * length
            if new is None or abs(cosine) < _MOST_TURN or strayed or not self._inside(new):
                length /= 2
                if length <= _SHORTEST and (beyond := self._round_corner(point, direction)):
                    self.corners[_pair(point, beyond[0])] = point
                    (point, direction), length = beyond, _PAST_CORNER
                    points.append(point)
                continue
            points.append(new)
            point, direction, top = new, np.sign(cosine) * turned, np.maximum(top, new[:-1])
            if normal is along_p or self._at_edge(new, direction, top):
                return points, False
            ahead = (seed - point) * metric
            gap, towards = np.linalg.norm(ahead), ahead @ (direction * metric)
            if len(points) > 10 and gap < 2 * length and towards > 0.98 * gap:
                return [*points, seed], True
            length = min(_LONGEST, 1.5 * length)
        near_end = min(point[-1] - self.low, self.high - point[-1]) < 1e-6 * (self.high - self.low)
        self.stalled |= not near_end
        return points, False

    def _round_corner(self, point: Array, direction: Array) -> tuple[Array, Array] | None:
        """The point and direction just past a kink, as of min(), if the branch goes on."""
        metric = self.metric(point)
        other = self.tangent(point + _PAST_CORNER * direction)
        if abs((other * metric) @ (direction * metric)) > _MOST_TURN:
            return None
        for onward in (other, -other):
            guess = point + _PAST_CORNER * onward
            new = self.correct(guess, onward * metric**2)
            if new is None or not self._inside(new):
                continue
            # The wrong way along the new line leads back to the old one, which has another slope.
            turned = self.tangent(new)
            cosine = (turned * metric) @ (onward * metric)
            if (
                abs(cosine) > _MOST_TURN
                and np.linalg.norm((new - guess) * metric) < _PAST_CORNER / 2
            ):
                return new, np.sign(cosine) * turned
        return None

    def _inside(self, point: Array) -> bool:
        blur = 1e-12 * (self.high - self.low)
        return bool(self.low - blur <= point[-1] <= self.high + blur)

    def _at_edge(self, point: Array, direction: Array, top: Array) -> bool:
        """Whether the branch is ending: states vanish or run away, and p has all but stopped."""
        logs, rates = point[:-1], direction[:-1]
        # Some states vanish as the square of others, and the slower ones must be waited for.
        shrinking = rates < 0.1 * rates.min(initial=0)
        vanishing = shrinking.any() and (logs < top + np.log(_EDGE))[shrinking].all()
        running_away = (logs > np.log(100 * self.scale)) & (rates > 0)
        stopped = abs(direction[-1]) * self.metric(point)[-1] < 1e-3
        return bool((vanishing and stopped) or running_away.any())
