"""A bifurcation diagram: the branches of equilibria over a range, and their special points.

A search at fifteen values of the parameter gives seeds, and continuation traces the branch through
each. Along a branch, bisection locates every change in the number of unstable eigenvalues, which is
then classified as a fold, a Hopf point or a transcritical point. Where a branch leaves the boundary
at a transcritical point, branch switching gives a further seed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uq.analyses.bifurcation.centre_manifold import Invasion, invasions
from uq.analyses.threshold.equilibria.equilibria import on_continuum
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.search import is_verified, search
from uq.errors import refuse
from uq.expr.operations import Array
from uq.numerics.continuation import Continuation, Curve
from uq.numerics.deflation import Deflation
from uq.numerics.stability import NEUTRAL_RTOL, real_parts, sorted_eigenvalues

# Seeds are sought at these shares of the range. They avoid round values, which are often special.
_SEED_SHARES = [*(np.arange(12) + 0.4871) / 12, 1.1e-3, 1.1e-2, 1 - 1.1e-3]
_STARTS_PER_VALUE = 300
_MAX_BRANCHES = 64


@dataclass(frozen=True)
class SpecialPoint:
    kind: str
    """fold, hopf or transcritical."""
    x: Array
    p: float
    invasion: Invasion | None = None
    """Given where states that are zero on this branch begin to grow."""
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
    """(states, points), in order along the branch."""
    p: Array
    stable: list[bool]


class _Seed(NamedTuple):
    x: Array
    p: float


class _Unstable(NamedTuple):
    """The numbers of eigenvalues with a positive real part."""

    tangential: int
    """Those of the states that are positive on the branch."""
    transverse: int
    """Those of the states that are zero, which can therefore invade."""


class _Change(NamedTuple):
    point: Array
    before: _Unstable
    after: _Unstable


class _BranchStability:
    """The eigenvalues along one branch. Points are those of its `Continuation`."""

    def __init__(self, field: VectorField, continuation: Continuation, points: list[Array]) -> None:
        self.field, self.continuation = field, continuation
        self._deflation = Deflation(field.weights[:, continuation.positive], continuation.scale)
        self._tangential = np.ix_(continuation.positive, continuation.positive)
        self._transverse = np.ix_(~continuation.positive, ~continuation.positive)
        self.tolerance = 0.0
        """Real parts up to this size count as zero."""
        # Where an eigenvalue is zero all along the branch, its rounding must not count as a change.
        samples = points[:: len(points) // 5 + 1]
        spectra = [np.concatenate(self.spectra(self.jacobian(point))) for point in samples]
        is_small = np.median([np.abs(s.real).min() / np.abs(s).max() for s in spectra]) < 1e-12
        if is_small and np.median(list(map(self._is_neutral, samples))):
            self.tolerance = NEUTRAL_RTOL * max(np.abs(s).max() for s in spectra)

    def _is_neutral(self, point: Array) -> bool:
        """Whether some eigenvalue cannot be told from zero."""
        x, p = self.continuation.states(point), point[-1]
        jacobian = self.field.reduced_jacobian(x, p)
        if not np.isfinite(jacobian).all():
            return True
        return 0 in real_parts(jacobian, self.field.reduced_jacobian_sizes(x, p))

    def jacobian(self, point: Array) -> Array:
        return self.field.jacobian(self.continuation.states(point), point[-1])

    def is_stable(self, jacobian: Array) -> bool:
        reduced = self.field.deflation(jacobian)
        return bool((sorted_eigenvalues(reduced).real < -self.tolerance).all())

    def spectra(self, jacobian: Array) -> tuple[np.ndarray, np.ndarray]:
        """The tangential and the transverse eigenvalues."""
        tangential = self._deflation(jacobian[self._tangential])
        return sorted_eigenvalues(tangential), sorted_eigenvalues(jacobian[self._transverse])

    def count_unstable(self, jacobian: Array) -> _Unstable:
        return _Unstable(*(int((s.real > self.tolerance).sum()) for s in self.spectra(jacobian)))

    def changes(self, a: Array, before: _Unstable, b: Array, after: _Unstable) -> Iterator[_Change]:
        """Each point between a and b at which the counts change, by bisection."""
        if before == after:
            return
        if (kink := self.continuation.kink(a, b)) is not None:
            yield _Change(kink, before, after)
        elif (middle := self.continuation.midpoint(a, b)) is None:
            yield _Change((a + b) / 2, before, after)
        else:
            counts = self.count_unstable(self.jacobian(middle))
            yield from self.changes(a, before, middle, counts)
            yield from self.changes(middle, counts, b, after)


class Diagram:
    """Traces the diagram over `field.span` on creation. Raises InputError for a continuum."""

    def __init__(self, field: VectorField) -> None:
        self.field = field
        self.branches: list[Branch] = []
        self.points: list[SpecialPoint] = []
        self.warnings: list[str] = []
        seeds = list(self._seeds())
        sizes = np.max([0 * field.scale, *(seed.x for seed in seeds)], axis=0)
        self.scale = np.where(sizes > 0, sizes, field.scale)
        with np.errstate(all="ignore"):
            for seed in seeds:
                if len(self.branches) < _MAX_BRANCHES and not self._is_traced(seed):
                    seeds += self._add_branch(seed)
        for branch in self.branches:
            self._close_gaps(branch)
        self.points.sort(key=lambda point: point.p)
        if len(self.branches) >= _MAX_BRANCHES:
            self.warnings.append(f"The search stopped at {_MAX_BRANCHES} branches.")

    def _seeds(self) -> Iterator[_Seed]:
        low, high = self.field.span
        values = [low + (high - low) * share for share in _SEED_SHARES]
        for p, found in zip(values, search(self.field, values, _STARTS_PER_VALUE), strict=True):
            if any(on_continuum(self.field, found, p)):
                raise refuse(
                    self.field.model.place,
                    "the equilibria form a continuum, so they have no branches to follow",
                    "This is usual without births or waning. Sweep the output steady(x) instead.",
                )
            yield from (_Seed(x, float(p)) for x in found.T)

    def _is_traced(self, seed: _Seed) -> bool:
        """Whether the seed is close to a chord of some branch that has the same positive states."""
        continuation = Continuation(self.field, seed.x != 0, self.scale)
        here = continuation.positions(continuation.point(*seed)[None])
        for branch in self.branches:
            if np.array_equal(branch.x.any(axis=1), continuation.positive):
                points = np.column_stack([np.log(branch.x[continuation.positive]).T, branch.p])
                path = continuation.positions(points)
                chords, offsets = np.diff(path, axis=0, append=path[-1:]), here - path
                shares = (offsets * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
                gaps = offsets - np.clip(shares, 0, 1)[:, None] * chords
                if np.abs(gaps).max(axis=1).min() < 5e-4:
                    return True
        return False

    def _add_branch(self, seed: _Seed) -> list[_Seed]:
        """Trace the branch through a seed. Returns seeds on the branches that leave it."""
        continuation = Continuation(self.field, seed.x != 0, self.scale)
        curve = self._trace(continuation, continuation.point(*seed))
        if np.isnan(self.field.jacobian(*seed)).any():
            self.warnings.append(
                "A branch is drawn as unstable, but the rates are not smooth enough there to tell."
            )
        if curve.stalled:
            self.warnings.append(
                "A branch could not be followed to its end. The equations may have a kink there."
            )
        stability = _BranchStability(self.field, continuation, curve.points)
        counted = [
            (point, stability.count_unstable(jacobian), stability.is_stable(jacobian))
            for point, jacobian in ((point, stability.jacobian(point)) for point in curve.points)
        ]
        points, stable, seeds = [], [], []
        for (a, before, is_stable), (b, after, _) in pairwise([*counted, counted[-1]]):
            points.append(a)
            stable.append(is_stable)
            for change in stability.changes(a, before, b, after):
                if specials := self._classify(stability, change, a, b):
                    # It is added twice, so that the solid and the dashed line both reach it.
                    points += [change.point, change.point]
                    stable += [not any(change.before), not any(change.after)]
                for special in specials:
                    self._record(special)
                    seeds += self._switch_branch(special)
        states = np.array(list(map(continuation.states, points))).T
        self.branches.append(Branch(states, np.array([point[-1] for point in points]), stable))
        return seeds

    def _trace(self, continuation: Continuation, seed: Array) -> Curve:
        """The branch, cut short on each side of the seed where it fails the drift test."""
        points, stalled, _ = continuation.trace(seed)
        x, p = np.array(list(map(continuation.states, points))).T, np.array(points)[:, -1]
        failed = np.flatnonzero(~is_verified(self.field, x, p))
        at = next(i for i, point in enumerate(points) if np.array_equal(point, seed))
        first = failed[failed < at].max(initial=-1) + 1
        last = failed[failed > at].min(initial=len(p))
        return Curve(points[first:last], stalled or len(failed) > 0)

    def _classify(
        self, stability: _BranchStability, change: _Change, a: Array, b: Array
    ) -> list[SpecialPoint]:
        """The special points at a change that lies between the neighbouring points a and b."""
        x, p = stability.continuation.states(change.point), float(change.point[-1])
        low, high = self.field.span
        if min(p - low, high - p) < 1e-9 * (high - low):
            return []  # A rate that is zero at the end of the range is no bifurcation.
        if change.before.tangential != change.after.tangential:
            kind = _tangential_kind(stability, change, a, b)
            if kind is None:
                self._warn_of_jump(p)
                return []
            return [SpecialPoint(kind, x, p)]

        neighbours = [(stability.continuation.states(point), point[-1]) for point in (a, b)]
        invaders = list(invasions(self.field, x, p, neighbours))
        borders_stable = not any(change.before) or not any(change.after)
        if borders_stable and not invaders:
            self._warn_of_jump(p)
        infected, specials = self.field.infected, []
        for invasion in invaders:
            is_infection = bool(invasion.vector[infected].any() or not infected.any())
            at_threshold = borders_stable and not x[infected].any() and is_infection
            specials.append(SpecialPoint("transcritical", x, p, invasion, at_threshold))
        return specials

    def _warn_of_jump(self, p: float) -> None:
        self.warnings.append(
            f"Stability changes at {self.field.parameter} = {p:.6g}, but no eigenvalue was found "
            "to pass through zero, so it is not among the special points. The rates may have a "
            "jump or a kink there."
        )

    def _record(self, new: SpecialPoint) -> None:
        """A point is met twice where strains tie, or where two traces of one branch overlap."""
        for i, old in enumerate(self.points):
            if _is_same_point(old, new):
                self.points[i] = old if old.at_threshold else new
                return
        self.points.append(new)

    def _switch_branch(self, special: SpecialPoint) -> list[_Seed]:
        """A seed on the branch that leaves the boundary here, however short that branch is."""
        if not special.invasion or not special.invasion.a:
            return []
        w, n = special.invasion.vector, len(special.x)
        x = special.x + w * 1e-4 / np.abs(w / np.where(special.x > 0, special.x, self.scale)).max()
        # States such as the twice infected fill only at second order, and w does not show them.
        for _ in range(n):
            rates, jacobian = self.field.linearise(x, special.p)
            filling = (x == 0) & (rates[:n] > 0)
            x = np.where(filling, rates[:n] / np.abs(np.diag(jacobian)[:n]), x)
        continuation = Continuation(self.field, x != 0, self.scale)
        # The corrector holds the size of the invading states, and lets p move.
        invading = ((special.x == 0) & (w > 0))[continuation.positive]
        point = continuation.correct(continuation.point(x, special.p), np.append(invading, 0.0))
        low, high = self.field.span
        if point is None or not low < point[-1] < high:
            return []
        return [_Seed(continuation.states(point), point[-1])]

    def _close_gaps(self, branch: Branch) -> None:
        """A branch stops just short of the boundary. Join it to the point that it was nearing."""

        def scaled(x: Array, p: float) -> Array:
            return np.append(x / self.scale, p / np.ptp(self.field.span))

        for special in (point for point in self.points if point.invasion):
            for end, index in ((0, 0), (-1, len(branch.p))):
                gap = np.abs(scaled(branch.x[:, end], branch.p[end]) - scaled(special.x, special.p))
                if gap.max() < 1e-3 and (branch.x[:, end] != 0).sum() > (special.x != 0).sum():
                    branch.x = np.insert(branch.x, index, special.x, axis=1)
                    branch.p = np.insert(branch.p, index, special.p)
                    branch.stable.insert(index, branch.stable[end])
                    break


def _tangential_kind(
    stability: _BranchStability, change: _Change, a: Array, b: Array
) -> str | None:
    """The kind of a change in the tangential eigenvalues. None if they jump across the axis."""
    before, after = change.before.tangential, change.after.tangential
    is_odd = (before - after) % 2 == 1
    if is_odd and stability.continuation.kink(a, b) is not None:
        return "fold"  # The branch turns back at a kink.
    spectra = [stability.spectra(stability.jacobian(point))[0] for point in (change.point, a, b)]
    # The eigenvalues are sorted, so this is the index of the first one that crosses.
    here, *beside = (abs(spectrum[min(before, after)].real) for spectrum in spectra)
    if not here <= 1e-3 * max(beside) + stability.tolerance:
        return None
    critical = spectra[0][np.abs(spectra[0].real).argmin()]
    if not is_odd and abs(critical.imag) > 1e3 * abs(critical.real):
        return "hopf"
    p = change.point[-1]
    turns_back = (p - a[-1]) * (b[-1] - p) <= 0
    return "fold" if turns_back else "transcritical"


def _is_same_point(a: SpecialPoint, b: SpecialPoint) -> bool:
    first, second = (point.invasion.vector if point.invasion else point.x for point in (a, b))
    return (
        a.kind == b.kind
        and np.array_equal(first != 0, second != 0)
        and math.isclose(a.p, b.p, rel_tol=1e-8)
        and np.allclose(a.x, b.x, rtol=1e-4, atol=0)
    )
