"""Read the settings of a solve, the same way from a study file and from Python arguments."""

from collections.abc import Mapping

from uq.errors import listing
from uq.formats.language.document import Field
from uq.kernel.system import SOLVERS, Tolerances

MIN_RTOL = 1e-14
MIN_T_END, MAX_T_END = 1e-100, 1e100


def read_t_end(field: Field) -> float:
    t_end = field.number()
    if not MIN_T_END <= t_end <= MAX_T_END:
        raise field.error("t_end must be above 0, and at most 1e100", "Runs start at t = 0.")
    return t_end


def read_tolerances(fields: Mapping[str, Field]) -> Tolerances:
    """Read the keys rtol, atol and solver. One that is missing or None gets its default."""
    rtol, atol = Tolerances().rtol, None
    if (field := fields.get("rtol")) and field.value is not None:
        with field.problems.gather():
            if not MIN_RTOL <= (rtol := field.number()) < 1:
                cause = f"rtol must be at least {MIN_RTOL:g}, and below 1"
                raise field.error(cause, "1e-6 suits most studies.")
    if (field := fields.get("atol")) and field.value is not None:
        with field.problems.gather():
            if (atol := field.number()) < 0:
                raise field.error("atol cannot be negative", "Leave it out, and uq chooses one.")
    solver = Tolerances().solver
    if (field := fields.get("solver")) and field.value is not None:
        with field.problems.gather():
            if (solver := field.string()) not in SOLVERS:
                cause = f"there is no solver '{solver}'"
                raise field.error(cause, f"There are {listing(SOLVERS)}.")
    return Tolerances(rtol, atol, solver)
