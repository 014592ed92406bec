"""The tables of the methods that SALib estimates: Morris, eFAST, PAWN and delta."""

from collections.abc import Callable, Sequence

import numpy as np

from uq.analysis.findings import Findings, Remarks
from uq.analysis.indices import LEADING, Method, estimates
from uq.analysis.sample import Mask, Sample, Target
from uq.estimate.salib import delta_indices, fourier_indices, morris_effects, pawn_indices
from uq.expr.operations import Array
from uq.sampling.designs import DUMMY, Fourier, Morris

# The estimators for given data take time in proportion to the draws, and gain little from more.
_MOST_FOR_PAWN, _MOST_FOR_DELTA = 100_000, 5000
_UNEVEN = 1.5  # On products and g-functions, indices are off by 0.04 or more from about here.


def _tabulate(
    sample: Sample,
    stem: str,
    method: Method,
    names: Sequence[str],
    columns: list[str],
    estimator: Callable[[Target, Array, Mask], Array],
    found: Findings,
) -> None:
    results = estimates(sample, method, estimator, found)
    rows = [row for one in results for row in one.rows(names, one.found, len(columns))]
    found.add_rows(stem, rows, [*LEADING, "parameter", *columns, "n"])


def analyse_morris(sample: Sample, design: Morris, found: Findings) -> None:
    inputs = np.column_stack(list(sample.input_columns()))

    def estimator(_: Target, values: Array, used: Mask) -> Array:
        own = inputs[used.repeat(design.stride)]
        return morris_effects(own, values, design.levels, design.jumps, sample.seed)

    method = Method("Morris effects", least=2, stride=design.stride, unit="trajectories")
    columns = ["mu", "mu_star", "sigma", "mu_star_conf"]
    _tabulate(sample, "morris", method, sample.inputs, columns, estimator, found)


def analyse_efast(sample: Sample, design: Fourier, found: Findings) -> None:
    broken: dict[Target, None] = {}
    uneven: dict[Target, None] = {}

    def estimator(target: Target, values: Array, used: Mask) -> Array:
        curves = np.full(len(used), np.nan)
        curves[used] = values
        if not used.all():
            broken[target] = None
        # Each curve should have the variance of the output, which its indices are shares of.
        variances = (curves / np.ptp(values)).reshape(-1, design.n).var(axis=1)
        if np.fmax.reduce(variances) > _UNEVEN * np.fmin.reduce(variances):
            uneven[target] = None
        return fourier_indices(curves.reshape(-1, design.n))

    method, remarks = Method("eFAST indices", least=design.n), Remarks()
    _tabulate(sample, "efast", method, sample.inputs, ["S1", "ST"], estimator, found)
    for target in filter(broken.__contains__, sample.targets):
        remarks.add(
            target,
            "has no eFAST indices for the inputs whose search curves have a missing run, since no "
            "run of a curve can be left out. Narrow the ranges, or use [sobol].",
        )
    found.errors += remarks.sentences()
    remarks = Remarks()
    for target in filter(uneven.__contains__, sample.targets):
        remarks.add(
            target,
            f"has unreliable eFAST indices{' at some times' * (not sample.is_scalar(target))}: its "
            f"variance differs over {_UNEVEN:g}-fold between the search curves, whose frequencies "
            "interfere. A larger n seldom cures this. Use [sobol].",
        )
    found.warnings += remarks.sentences()


def analyse_given_data(sample: Sample, found: Findings) -> None:
    """Both look at one input at a time, so a dummy shows their noise and changes nothing else."""
    rng = np.random.default_rng(sample.seed)
    columns = dict(zip(sample.inputs, sample.input_columns(), strict=True))
    columns.setdefault(DUMMY, rng.random(sample.size))
    inputs, turn = np.column_stack(list(columns.values())), rng.permutation(sample.size)

    def among(most: int, estimate: Callable[[Array, Array], Array]) -> Callable[..., Array]:
        def estimator(_: Target, values: Array, used: Mask) -> Array:
            # In a random order, since the estimators put runs that tie into bins by their order.
            chosen = np.argsort(turn[used])[:most]
            x, y = inputs[used][chosen], values[chosen]
            numbers, varies = np.full((2, len(columns)), np.nan), np.ptp(x, axis=0) > 0
            if np.ptp(y):
                numbers[:, varies] = estimate(x[:, varies], y)
            return numbers

        return estimator

    pawn = among(_MOST_FOR_PAWN, pawn_indices)
    delta = among(_MOST_FOR_DELTA, lambda x, y: delta_indices(x, y, sample.seed))
    quiet = Findings(tables=found.tables)  # PRCC has said which outputs have no indices, and why.
    for stem, headings, estimator in (
        ("pawn", ["pawn", "pawn_max"], pawn),
        ("delta", ["delta", "delta_conf"], delta),
    ):
        _tabulate(sample, stem, Method(stem, least=50), list(columns), headings, estimator, quiet)
    if sample.size < 50:
        found.notes.append("PAWN and delta need 50 runs or more.")
