"""[spread]: how far each output ranges over the corners of the box between the quartiles."""

import itertools
from dataclasses import dataclass

import numpy as np

from uq.output.tables import TableType
from uq.sampling.designs import RandomDesign, points_of
from uq.study.analysis import Analysis, Need
from uq.study.study import Request

SPREAD = TableType("spread", {"output": str, "spread": float})


@dataclass(frozen=True)
class Corners(RandomDesign):
    kind = "Corners"

    def points(self, seed):
        corners = itertools.product([0.25, 0.75], repeat=len(self.varied))
        return points_of(np.array(list(corners)).T)


class Spread(Analysis[None]):
    key = "spread"
    needs = frozenset({Need.VARIED_INPUTS})
    tables = (SPREAD,)

    def read(self, field, shared):
        field.table([])
        design = Corners(shared.varied, n=2 ** len(shared.varied))
        return Request(None, "the corners", design=design)

    def run(self, section, context):
        sample = context.samples[section.label]
        for target in filter(sample.is_scalar, sample.targets):
            (column,) = sample.columns(target)
            context.findings.add_rows(SPREAD, [(target.output, np.ptp(column.values))])
