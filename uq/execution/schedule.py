"""Cut a study's designs into chunks, find those that are missing, and have them made."""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from uq.errors import Place, refuse
from uq.execution.job import Job, Task, Workers
from uq.execution.resources import bytes_of_a_draw
from uq.results.store import RunStore
from uq.sampling.designs import Design, Grid
from uq.simulation.reductions import times_of
from uq.study.study import Study

_CHUNKS = 64
_LEAST_DRAWS, _MOST_DRAWS, _MOST_BYTES = 128, 32_000, 8e6
_MOST_FILES = 200_000


@dataclass(frozen=True)
class Shard:
    index: int = 1
    count: int = 1


def read_shard(shard: object) -> Shard:
    """From "2/8" or (2, 8)."""
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        remedy = "Write I/N, as 2/8. Shards are counted from 1 to N."
        raise refuse(Place("shard"), f"cannot read '{text[:40]}'", remedy)
    return Shard(int(match[1]), int(match[2]))


def chunks_of(study: Study, design: Design) -> list[range]:
    """They depend on the study alone, so that every shard cuts it in the same way."""
    most = min(_MOST_DRAWS, _MOST_BYTES // bytes_of_a_draw(study, design))
    size = study.chunk_size or min(max(design.size / _CHUNKS, _LEAST_DRAWS), most)
    size = design.stride * math.ceil(max(size, design.size / _MOST_FILES) / design.stride)
    return [range(start, min(start + size, design.size)) for start in range(0, design.size, size)]


@dataclass(frozen=True)
class Batch:
    """One design's part of the work."""

    design: Design
    job: Job
    store: RunStore
    share: list[range]

    @property
    def missing(self) -> list[range]:
        return self.store.missing(self.share)

    def runs_in(self, stretches: list[range]) -> int:
        return sum(map(len, stretches)) * len(self.job.plan.scenario_names)

    def fill(self, seed: int, workers: Workers, advance: Callable[[int], object]) -> None:
        if missing := self.missing:
            points = self.design.points(seed)
            tasks = (Task(draws.start, points(draws.start, draws.stop)) for draws in missing)
            for chunk in workers(self.job, tasks):
                self.store.put(chunk)
                advance(self.runs_in([range(chunk.facts.start, chunk.facts.stop)]))


def batches_of(study: Study, fingerprint: str, folder: Path | None, shard: Shard) -> list[Batch]:
    plan, batches, turn = study.plan, [], 1 - shard.index
    scalars = {n: value for n, value in plan.outputs.items() if times_of(value, plan.t_end) is None}
    has_series = len(scalars) < len(plan.outputs)
    without_series = replace(plan, outputs=scalars) if has_series else plan
    for name, design in study.designs.items():
        identity = (fingerprint, type(design).__name__, list(design.inputs), design.layout)
        key = hashlib.sha256(repr(identity).encode()).hexdigest()
        own, chunks = without_series if isinstance(design, Grid) else plan, chunks_of(study, design)
        store = RunStore(folder, name, key, design.size, has_series and own is plan)
        share = [draws for i, draws in enumerate(chunks, turn) if i % shard.count == 0]
        batches.append(Batch(design, Job(own, design.inputs, key), store, share))
        turn += len(chunks)
    return batches
