"""How much disk and memory a study needs, and refusing one that cannot fit."""

import math
from dataclasses import dataclass
from pathlib import Path

from uq.errors import refuse
from uq.runs.resources import disk_free, memory_granted
from uq.runs.schedule import bytes_per_draw, chunks_of, output_column_count
from uq.sampling.designs import Design
from uq.study.study import Memory, Study

# All in bytes.
_PROGRAM = 500e6  # Python, its libraries, and the chunks in flight.
_TABLE_ROW = 400  # A row of a result table, while it is still Python's objects.
_FOOTER = 1000  # What Arrow keeps of each column of each chunk that it has read.


@dataclass(frozen=True)
class Requirements:
    """In bytes."""

    disk: float
    memory: float


def in_units(size: float) -> str:
    """A number of bytes, as in "1.5 MB"."""
    power = min(4, max(1, int(math.log10(max(size, 1)) // 3)))
    value = size / 1000**power
    return f"{value:,.{1 if value < 10 else 0}f} {' kMGT'[power]}B"


def _memory_to_analyse(study: Study, design: Design, memory: Memory) -> float:
    plan = study.plan
    runs = memory.copies_of_runs * design.size * bytes_per_draw(plan, design)
    rows = memory.rows_per_output * output_column_count(plan, design) * len(plan.scenario_names)
    footers = _FOOTER * len(design.inputs) * len(chunks_of(plan, design, study.chunk_size))
    return memory.working_bytes + runs + _TABLE_ROW * rows + footers


def _memory_to_draw(study: Study, design: Design) -> float:
    """The design's points, and several copies of the smallest possible chunk."""
    return 8 * (design.numbers_held + design.stride * bytes_per_draw(study.plan, design))


def requirements(study: Study, analysing: bool = True) -> Requirements:
    """The designs are drawn and analysed one at a time, so the largest sets the memory."""
    disk, memory = 0, 0.0
    for section in study.sections:
        if design := section.request.design:
            disk += design.size * bytes_per_draw(study.plan, design)
            memory = max(memory, _memory_to_draw(study, design))
            if analysing:
                memory = max(memory, _memory_to_analyse(study, design, section.request.memory))
    return Requirements(disk, _PROGRAM + memory)


def check_room(study: Study, folder: Path | None, to_store: float, analysing: bool) -> None:
    """Refuse a study that cannot fit. `to_store` is the growth of its runs, in bytes."""
    memory = requirements(study, analysing).memory
    fewer = "Use fewer draws, inputs, times or scenarios"
    if folder and to_store > (free := disk_free(folder)):
        cause = f"the runs need about {in_units(to_store)} of disk, and {in_units(free)} is free"
        raise refuse(study.place, cause, f"{fewer}, or choose another disk with --out.")
    if not folder:
        memory += to_store
    if memory > (granted := memory_granted()):
        cause = f"the study needs about {in_units(memory)} of memory, and has {in_units(granted)}"
        remedy = "or a larger machine or job."
        if analysing and not folder and memory - to_store <= granted:
            remedy = "or give `out`, so that runs go to disk."
        raise refuse(study.place, cause, f"{fewer}, {remedy}")
