"""[sweep.NAME]."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from uq.analyses.sweep.tables import GRIDS, SWEEP, GridRecord
from uq.errors import refuse
from uq.formats.language.document import Field
from uq.formats.language.names import BASELINE, input_name
from uq.output.contents import Contents, by_scenario
from uq.output.figures.labels import inputs_in_words
from uq.output.presentation import PlannedFigure
from uq.sampling.designs import Grid
from uq.study.analysis import Analysis
from uq.study.context import Context
from uq.study.grids import describe_grid, read_grid
from uq.study.sections import named_sections
from uq.study.study import Memory, Request, Section, SharedSettings

MAX_POINTS = 10_000_000


class Sweep(Analysis[Grid]):
    key = "sweep"
    tables, records = (SWEEP,), (GRIDS,)
    chapter = "Sweeps"

    def sections(self, field: Field) -> Iterator[tuple[str, Field]]:
        return named_sections(field)

    def read(self, field: Field, shared: SharedSettings) -> Request[Grid]:
        if not (entries := field.entries(input_name)):
            remedy = "Add a line such as beta = { from = 0, to = 2, points = 101 }."
            raise refuse(field.key_place, "the sweep has no inputs", remedy)
        grid = read_grid(shared.model, field, entries, MAX_POINTS)
        return Request(
            grid,
            describe_grid(grid),
            design=grid,
            memory=Memory(copies_of_runs=4),
            chosen_inputs=list(grid.axes),
            grid=grid,
        )

    def run(self, section: Section[Grid], context: Context) -> None:
        label, grid, findings = section.label, section.spec, context.findings
        sample = context.samples[label]
        runs = sample.store.frame()
        # The store holds the scenarios of each draw together, and the table each scenario's draws.
        order = np.arange(len(runs)).reshape(-1, len(sample.scenarios)).T.ravel()
        columns = list(dict.fromkeys(["scenario", *sample.inputs, *sample.outputs, "status"]))
        findings.add_table(SWEEP, runs[columns].take(order).reset_index(drop=True), label.name)
        findings.add_record(
            GRIDS, {label.stem: GridRecord(list(grid.axes), list(grid.logarithmic))}
        )
        findings.errors += [
            f"{label.prefix()}{output} has no value anywhere on the grid."
            for output in sample.outputs
            if runs[output].isna().all()
        ]

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.sweep.figures import draw_sweep

        model = contents.manifest.model
        for name, table in contents.tables_of(SWEEP).items():
            stem = SWEEP.stem(name)
            grid = GRIDS.read(contents.manifest)[stem]
            axes = [axis for axis in grid.inputs if table[axis].nunique() > 1]
            if len(axes) not in (1, 2):
                continue
            for output in (output for output in contents.manifest.outputs if output in table):
                for part in by_scenario(table, output):
                    values = part.rows[output]
                    # An output that compares scenarios is zero in the baseline, which is not drawn.
                    is_one_of_several = part.scenario == BASELINE and len(values) < len(table)
                    if values.isna().all() or (is_one_of_several and not values.any()):
                        continue
                    yield PlannedFigure(
                        f"{stem}_{part.stem}",
                        self.chapter,
                        f"{part} over {inputs_in_words(model, axes)}.",
                        partial(draw_sweep, contents, part, axes, grid),
                        stem,
                        part.rows[list(dict.fromkeys([*axes, output, "status"]))],
                    )
