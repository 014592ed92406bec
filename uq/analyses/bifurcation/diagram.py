"""All the branches of equilibria over a range, and the points where their stability changes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from uq.analyses.bifurcation.centre_manifold import Invasion, invasions
from uq.analyses.threshold.equilibria.equilibria import on_continuum
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.search import is_verified, search
from uq.errors import refuse
from uq.expr.operations import Array
from uq.numerics.continuation import Face
from uq.numerics.stability import NEUTRAL, real_parts, sorted_roots

_STATIONS, _STARTS = 12, 300
_MAX_BRANCHES = 64


@dataclass(frozen=True)
class Special:
    kind: str
    x: Array
    p: float
    invasion: Invasion | None = None
    at_threshold: bool = False
    """Whether a disease-free state loses its stability here to the infection."""

    @property
    def direction(self) -> str | None:
        if not self.invasion or not self.invasion.a:
            return None
        return "forward" if self.invasion.a < 0 else "backward"


@dataclass
class Branch:
    x: Array
    p: Array
    stable: list[bool]


class Diagram:
    def __init__(self, field: VectorField) -> None:
        self.field = field
        self.branches: list[Branch] = []
        self.points: list[Special] = []
        self.warnings: list[str] = []
        seeds = list(self._seeds())
        sizes = np.max([0 * field.scale, *(x for x, _ in seeds)], axis=0)
        self.scale = np.where(sizes > 0, sizes, field.scale)
        with np.errstate(all="ignore"):
            for x, p in seeds:
                if len(self.branches) < _MAX_BRANCHES and not self._is_known(x, p):
                    seeds += self._add_branch(x, p)
        for branch in self.branches:
            self._close_gaps(branch)
        self.points.sort(key=lambda point: point.p)
        if len(self.branches) >= _MAX_BRANCHES:
            self.warnings.append(f"The search stopped at {_MAX_BRANCHES} branches.")

    def _seeds(self) -> Iterator[tuple[Array, float]]:
        """Equilibria at odd values across the range, since round ones are often special."""
        low, high = self.field.span
        shares = [*(np.arange(_STATIONS) + 0.4871) / _STATIONS, 1.1e-3, 1.1e-2, 1 - 1.1e-3]
        values = [low + (high - low) * share for share in shares]
        for p, found in zip(values, search(self.field, values, _STARTS), strict=True):
            if any(on_continuum(self.field, found, p)):
                raise refuse(
                    self.field.model.place,
                    "the equilibria form a continuum, so they have no branches to follow",
                    "This is usual without births or waning. Sweep the output steady(x) instead.",
                )
            yield from ((x, float(p)) for x in found.T)

    def _coordinates(self, x: Array, p: Array | float) -> Array:
        return np.vstack([x.reshape(len(x), -1) / self.scale[:, None], p / np.ptp(self.field.span)])

    def _is_known(self, x: Array, p: float) -> bool:
        """Whether a branch passes through the point, going by the logarithms of small states."""
        face = Face(self.field, x != 0, self.scale)
        here = face.positions(face.point(x, p)[None])
        for branch in self.branches:
            if np.array_equal(branch.x.any(axis=1), x != 0):
                path = face.positions(np.array(list(map(face.point, branch.x.T, branch.p))))
                chords, offsets = np.diff(path, axis=0, append=path[-1:]), here - path
                shares = (offsets * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
                gaps = offsets - np.clip(shares, 0, 1)[:, None] * chords
                if np.abs(gaps).max(axis=1).min() < 5e-4:
                    return True
        return False

    def _add_branch(self, x: Array, p: float) -> list[tuple[Array, float]]:
        """Trace the branch through a point. Gives seeds on the branches that leave it."""
        face = Face(self.field, x != 0, self.scale)
        traced = self._verified(face, face.trace(face.point(x, p)), face.point(x, p))
        if np.isnan(self.field.jacobian(x, p)).any():
            self.warnings.append(
                "A branch is drawn as unstable, but the rates are not smooth enough there to tell."
            )
        if face.stalled:
            self.warnings.append(
                "A branch could not be followed to its end. The equations may have a kink there."
            )
        # Where an eigenvalue is zero all along the branch, its rounding must not count as a change.
        samples = traced[:: len(traced) // 5 + 1]
        roots = [np.concatenate(self._spectra(face, point)) for point in samples]
        is_small = np.median([np.abs(r.real).min() / np.abs(r).max() for r in roots]) < 1e-12
        if is_small and np.median([self._is_neutral(face, point) for point in samples]):
            face.blur = NEUTRAL * max(np.abs(r).max() for r in roots)
        marked = [(point, self._counts(face, point)) for point in traced]
        points, stable, seeds = [], [], []
        for (a, before), (b, after) in pairwise([*marked, marked[-1]]):
            points.append(a)
            stable.append(self._is_stable(face, a))
            for point, left, right in self._changes(face, a, before, b, after):
                if specials := self._classify(face, point, left, right, a, b):
                    # Twice, so that the solid and the dashed line both reach the point.
                    points += [point, point]
                    stable += [not any(left), not any(right)]
                for special in specials:
                    self._record(special)
                    seeds += self._switch(special)
        states = np.array([face.states(point) for point in points]).T
        self.branches.append(Branch(states, np.array([point[-1] for point in points]), stable))
        return seeds

    def _verified(self, face: Face, traced: list[Array], seed: Array) -> list[Array]:
        """The stretch round the seed on which every point is an equilibrium."""
        x, p = np.array(list(map(face.states, traced))).T, np.array(traced)[:, -1]
        false = np.flatnonzero(~is_verified(self.field, x, p))
        at = next(i for i, point in enumerate(traced) if np.array_equal(point, seed))
        face.stalled |= bool(len(false))
        first, last = false[false < at].max(initial=-1) + 1, false[false > at].min(initial=len(p))
        return traced[first:last]

    def _is_neutral(self, face: Face, point: Array) -> bool:
        """Whether some eigenvalue cannot be told from zero."""
        field, x, p = self.field, face.states(point), point[-1]
        matrix, sizes = field.reduced_jacobian(x, p), field.jacobian_sizes(x, p)
        return not np.isfinite(matrix).all() or 0 in real_parts(
            matrix, field.reduction.sizes(sizes)
        )

    def _is_stable(self, face: Face, point: Array) -> bool:
        roots = sorted_roots(self.field.reduced_jacobian(face.states(point), point[-1]))
        return bool((roots.real < -face.blur).all())

    def _spectra(self, face: Face, point: Array) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues within the face, and those by which its empty states can be invaded."""
        matrix, filled = self.field.jacobian(face.states(point), point[-1]), face.filled
        within = face.reduction(matrix[np.ix_(filled, filled)])
        return sorted_roots(within), sorted_roots(matrix[np.ix_(~filled, ~filled)])

    def _counts(self, face: Face, point: Array) -> tuple[int, ...]:
        return tuple(int((roots.real > face.blur).sum()) for roots in self._spectra(face, point))

    def _changes(
        self, face: Face, a: Array, before: tuple[int, ...], b: Array, after: tuple[int, ...]
    ) -> Iterator[tuple[Array, tuple[int, ...], tuple[int, ...]]]:
        """Each point between a and b at which the count of growing modes changes, by bisection."""
        if before == after:
            return
        if (corner := face.corner(a, b)) is not None:
            yield corner, before, after
            return
        close = np.abs((b - a) * face.metric(a)).max() < 1e-14
        if close or (middle := face.between(a, b)) is None or not _is_between(face, a, middle, b):
            yield (a + b) / 2, before, after
            return
        counts = self._counts(face, middle)
        yield from self._changes(face, a, before, middle, counts)
        yield from self._changes(face, middle, counts, b, after)

    def _classify(
        self,
        face: Face,
        point: Array,
        left: tuple[int, ...],
        right: tuple[int, ...],
        a: Array,
        b: Array,
    ) -> list[Special]:
        x, p = face.states(point), float(point[-1])
        low, high = self.field.span
        if min(p - low, high - p) < 1e-9 * (high - low):
            return []  # A rate that is zero at the end of the range is no bifurcation.
        if left[0] != right[0]:
            if face.corner(a, b) is not None and (left[0] - right[0]) % 2:
                return [Special("fold", x, p)]  # Where a branch turns back at a kink.
            spectra = [self._spectra(face, at)[0] for at in (point, a, b)]
            roots, crossing = spectra[0], min(left[0], right[0])
            here, *around = (abs(own[crossing].real) for own in spectra)
            if not here <= 1e-3 * max(around) + face.blur:
                self._warn_of_jump(p)
                return []
            root = roots[np.abs(roots.real).argmin()]
            if (left[0] - right[0]) % 2 == 0 and abs(root.imag) > 1e3 * abs(root.real):
                return [Special("hopf", x, p)]
            turns = (p - a[-1]) * (b[-1] - p) <= 0
            return [Special("fold" if turns else "transcritical", x, p)]
        infected = np.array([name in self.field.model.infected for name in self.field.names])
        stable_beside = not (any(left) and any(right)) and not x[infected].any()
        invaders = list(invasions(self.field, x, p, [(face.states(at), at[-1]) for at in (a, b)]))
        if not (invaders or (any(left) and any(right))):
            self._warn_of_jump(p)
        return [
            Special(
                "transcritical",
                x,
                p,
                found,
                stable_beside and bool(found.vector[infected].any() or not infected.any()),
            )
            for found in invaders
        ]

    def _warn_of_jump(self, p: float) -> None:
        self.warnings.append(
            f"Stability changes at {self.field.parameter} = {p:.6g}, but no eigenvalue was found "
            "to pass through zero, so it is not among the special points. The rates may have a "
            "jump or a kink there."
        )

    def _record(self, new: Special) -> None:
        """A point is met twice where strains tie, or where two traces of one branch overlap."""
        for i, old in enumerate(self.points):
            vectors = [point.invasion.vector if point.invasion else point.x for point in (old, new)]
            alike = old.kind == new.kind and np.array_equal(vectors[0] != 0, vectors[1] != 0)
            if (
                alike
                and math.isclose(old.p, new.p, rel_tol=1e-8)
                and np.allclose(old.x, new.x, 1e-4, 0)
            ):
                self.points[i] = old if old.at_threshold else new
                return
        self.points.append(new)

    def _switch(self, special: Special) -> list[tuple[Array, float]]:
        """A point on the branch that leaves the boundary here, however short that branch is."""
        if not special.invasion or not special.invasion.a:
            return []
        w = special.invasion.vector
        x = special.x + w * 1e-4 / np.abs(w / np.where(special.x > 0, special.x, self.scale)).max()
        for _ in range(len(x)):  # States such as the twice infected fill only at second order.
            rates, slopes = self.field.linearise(x, special.p)
            filling = (x == 0) & (rates[: len(x)] > 0)
            x = np.where(filling, rates[: len(x)] / np.abs(np.diag(slopes)[: len(x)]), x)
        face = Face(self.field, x != 0, self.scale)
        normal = np.append(((special.x == 0) & (w > 0))[face.filled], 0).astype(float)
        point = face.correct(face.point(x, special.p), normal)
        low, high = self.field.span
        return (
            [(face.states(point), point[-1])]
            if point is not None and low < point[-1] < high
            else []
        )

    def _close_gaps(self, branch: Branch) -> None:
        """A branch stops just short of the boundary. Join it to the point that it was nearing."""
        for special in (point for point in self.points if point.invasion):
            target = self._coordinates(special.x, special.p)
            for end, place in ((0, 0), (-1, len(branch.p))):
                gap = np.abs(self._coordinates(branch.x[:, end], branch.p[end]) - target).max()
                if gap < 1e-3 and (branch.x[:, end] != 0).sum() > (special.x != 0).sum():
                    branch.x = np.insert(branch.x, place, special.x, axis=1)
                    branch.p = np.insert(branch.p, place, special.p)
                    branch.stable.insert(place, branch.stable[end])
                    break


def _is_between(face: Face, a: Array, middle: Array, b: Array) -> bool:
    """False once rounding in the corrector is as large as the gap that is left."""
    gap, first, second = (
        np.linalg.norm(d * face.metric(a)) for d in (b - a, middle - a, b - middle)
    )
    return bool(max(first, second) < 0.8 * gap)
