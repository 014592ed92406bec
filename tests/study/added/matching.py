"""[matching]: find by bisection the `a` at which an output meets a target, and hand it on."""

import numpy as np

from uq.output.tables import TableType
from uq.study.analysis import Analysis
from uq.study.findings import Findings
from uq.study.identity import digest
from uq.study.study import Calibration, Request

MATCHED = TableType("matched", {"a": float})


class Matching(Analysis[float]):
    key = "matching"
    calibrates = True
    tables = (MATCHED,)

    def __init__(self):
        self.evaluations = 0

    def read(self, field, shared):
        return Request(field.table(["target"])["target"].number())

    def calibrate(self, section, context):
        def search():
            evaluate = context.prepare({"y": context.study.plan.outputs["y"]})
            low, high = 0.0, 8.0
            while high - low > 1e-9:
                middle, self.evaluations = (low + high) / 2, self.evaluations + 1
                y = evaluate({"a": np.array([middle])}, 1).runs[0].values[0, 0]
                low, high = (middle, high) if y < section.spec else (low, middle)
            findings = Findings()
            findings.add_rows(MATCHED, [[low]])
            return findings

        key = digest([context.study.settings_digest, section.written])
        findings = context.checkpoints.load_or_compute(section.label.stem, key, search)
        context.findings.merge(findings)
        a = findings.tables["matched"]["a"][0]
        spread = np.random.default_rng(context.seed).uniform(0.9, 1.1, (2, 60))
        return Calibration(baseline={"a": a}, draws={"a": a * spread[0], "b": spread[1]})
