"""How much disk and memory a study needs, and how much there is."""

import contextlib
import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import threadpoolctl

from uq.errors import refuse
from uq.estimate.sobol import RESAMPLES
from uq.evaluation.reductions import times_of
from uq.sampling.designs import Design, Grid, Hypercube, Morris, Saltelli
from uq.study.study import Study

_PROGRAM = 500e6  # Python, its libraries, and the chunks in flight.
_LIMIT_FILES = ("memory.max", "memory.limit_in_bytes")


@dataclass(frozen=True)
class Needs:
    """In bytes."""

    disk: float
    memory: float


@contextlib.contextmanager
def one_thread_of_blas() -> Iterator[None]:
    """Its threads would crowd out ours, and its sums would depend on how many there are."""
    with threadpoolctl.threadpool_limits(1, "blas"):
        yield


def in_units(size: float) -> str:
    power = min(4, max(1, int(math.log10(max(size, 1)) // 3)))
    return f"{size / 1000**power:,.{1 if size < 10 * 1000**power else 0}f} {' kMGT'[power]}B"


def bytes_of_a_draw(study: Study, design: Design) -> int:
    plan = study.plan
    grids = [times_of(value, plan.t_end) for value in plan.outputs.values()]
    columns = sum(
        1 if grid is None else len(grid) * (not isinstance(design, Grid)) for grid in grids
    )
    return 8 * (1 + len(design.inputs) + max(columns, 1)) * len(plan.scenario_names)


def _memory(study: Study, design: Design) -> float:
    """The most at once: while drawing, or while analysing."""
    k, n = len(design.inputs), design.size
    if isinstance(design, Grid):
        analysis = 4.0 * n * bytes_of_a_draw(study, design)
    elif isinstance(design, Hypercube):
        analysis = n * (8 * k + 50)
    elif isinstance(design, Saltelli):
        analysis = 50 * n + 2 * RESAMPLES * design.n
    else:
        analysis = n * (60 * k if isinstance(design, Morris) else 50)
    return max(8 * design.numbers_held, analysis)


def needs_of(study: Study) -> Needs:
    designs = study.designs.values()
    disk = sum(design.size * bytes_of_a_draw(study, design) for design in designs)
    return Needs(disk, _PROGRAM + max((_memory(study, design) for design in designs), default=0))


def memory_granted() -> float:
    """The least of the machine's memory and the limits of this process, container and job."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError, ImportError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            own = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
            for path in (folder / name for folder in (own, *own.parents) for name in _LIMIT_FILES):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(path.read_text()))
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal():
        limits.append(int(megabytes) * 2**20)
    return min(limit for limit in limits if limit > 0)


def disk_free(folder: Path) -> float:
    for place in (folder.absolute(), *folder.absolute().parents):
        with contextlib.suppress(OSError, ValueError):
            return shutil.disk_usage(place).free
    return math.inf


def check_room(study: Study, folder: Path | None, to_store: float, analyses: bool) -> None:
    """Refuse a study that cannot fit. `to_store` is the growth of the folder, in bytes."""
    held = max((8.0 * design.numbers_held for design in study.designs.values()), default=0)
    memory = needs_of(study).memory if analyses else _PROGRAM + held
    fewer = "Use fewer draws, inputs, times or scenarios"
    if folder and to_store > (free := disk_free(folder)):
        cause = f"the runs need about {in_units(to_store)} of disk, and {in_units(free)} is free"
        raise refuse(study.place, cause, f"{fewer}, or choose another disk with --out.")
    if (memory := memory + to_store * (not folder)) > (granted := memory_granted()):
        cause = f"the study needs about {in_units(memory)} of memory, and has {in_units(granted)}"
        remedy = "or a larger machine." if folder else "or give `out`, so that runs go to disk."
        raise refuse(study.place, cause, f"{fewer}, {remedy}")
