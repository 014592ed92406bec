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
from uq.sampling.designs import Design, Grid, Hypercube, Morris, Saltelli
from uq.simulation.reductions import times_of
from uq.study.study import Study

_PROGRAM = 500e6  # Python, its libraries, and the chunks in flight.
_ROW = 400  # A row of a table of indices, while it is still Python's objects.
_FOOTER = 1000  # What Arrow keeps of each column of each chunk that it has read.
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


def _output_columns(study: Study, design: Design) -> int:
    grids = [times_of(value, study.plan.t_end) for value in study.plan.outputs.values()]
    times = 0 if isinstance(design, Grid) else sum(len(grid) for grid in grids if grid is not None)
    return max(1, times + sum(grid is None for grid in grids))


def bytes_of_a_draw(study: Study, design: Design) -> int:
    columns = 1 + len(design.inputs) + _output_columns(study, design)
    return 8 * columns * len(study.plan.scenario_names)


def _memory(study: Study, design: Design) -> float:
    """The most at once: while drawing, or while analysing."""
    k, n, row = len(design.inputs), design.size, bytes_of_a_draw(study, design)
    if isinstance(design, Grid):
        return 4.0 * n * row
    indices = k
    if isinstance(design, Hypercube):
        # Beside the ranks, either seven k by k matrices for the eigendecomposition of their
        # correlations, or three arrays of partial residuals.
        analysis = n * (8 * k + 50) + 8 * k * max(7 * k, 3 * min(n, 50_000))
    elif isinstance(design, Saltelli):
        groups = len(design.groups)
        indices = groups * (groups + 1) // 2 if design.second_order else groups
        # The bootstrap holds about six arrays with a number for each resample and index.
        analysis = 50 * n + RESAMPLES * (2 * design.n + 48 * indices)
    else:
        analysis = n * (60 * k if isinstance(design, Morris) else 50)
    tables = _ROW * indices * _output_columns(study, design) * len(study.plan.scenario_names)
    chunks = n / study.chunk_size if study.chunk_size else max(min(64, n / 128), n * row / 8e6)
    footers = _FOOTER * k * min(chunks, n / design.stride)
    return max(_memory_to_draw(study, design), analysis + tables + footers)


def _memory_to_draw(study: Study, design: Design) -> float:
    """The design, and several copies of a chunk, which is never cut within a stride."""
    return 8 * (design.numbers_held + design.stride * bytes_of_a_draw(study, design))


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
    # SLURM gives megabytes, for the node or for each of the CPUs that the job has on it.
    cpus = _first_number("SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_PER_TASK")
    for_all_cpus = _first_number("SLURM_MEM_PER_CPU") * max(cpus, 1)
    megabytes = _first_number("SLURM_MEM_PER_NODE") or for_all_cpus
    return min(limit for limit in [*limits, megabytes * 2**20] if limit > 0)


def _first_number(*names: str) -> int:
    """From the first of these environment variables that holds one, or else 0."""
    values = (os.environ.get(name, "").strip() for name in names)
    return next((int(value) for value in values if value.isdecimal()), 0)


def disk_free(folder: Path) -> float:
    for place in (folder.absolute(), *folder.absolute().parents):
        with contextlib.suppress(OSError, ValueError):
            return shutil.disk_usage(place).free
    return math.inf


def check_room(study: Study, folder: Path | None, to_store: float, analyses: bool) -> None:
    """Refuse a study that cannot fit. `to_store` is the growth of the folder, in bytes."""
    held = max((_memory_to_draw(study, design) for design in study.designs.values()), default=0)
    memory = needs_of(study).memory if analyses else _PROGRAM + held
    fewer = "Use fewer draws, inputs, times or scenarios"
    if folder and to_store > (free := disk_free(folder)):
        cause = f"the runs need about {in_units(to_store)} of disk, and {in_units(free)} is free"
        raise refuse(study.place, cause, f"{fewer}, or choose another disk with --out.")
    if not folder:
        memory += to_store
    if memory > (granted := memory_granted()):
        cause = f"the study needs about {in_units(memory)} of memory, and has {in_units(granted)}"
        remedy = "or a larger machine or job."
        if analyses and not folder and memory - to_store <= granted:
            remedy = "or give `out`, so that runs go to disk."
        raise refuse(study.place, cause, f"{fewer}, {remedy}")
