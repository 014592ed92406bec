"""Everything that decides the outputs of a draw: the model, the outputs and the settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from uq.expr.graph import Expr
from uq.formats.language.names import BASELINE
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Changes
from uq.simulation.function import ModelFunction
from uq.simulation.reductions import column_names, last_listed_time, times_of
from uq.simulation.start import Start


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """Plain data, which can be sent to another process. `PreparedModel` carries it out."""

    model: Model
    outputs: Mapping[str, Expr]
    t_end: float | None = None
    """The end of the runs. If none is given, it is the last time that a series lists."""
    tolerances: Tolerances = field(default_factory=Tolerances)
    scenarios: Mapping[str, Changes] = field(default_factory=dict)
    """The scenarios besides the baseline."""
    start: Start | None = None
    function: ModelFunction | None = None
    """A Python function in place of equations. With no `outputs`, its columns are the outputs."""

    def __post_init__(self) -> None:
        # A given t_end is never earlier than a listed time, but one from other outputs can be.
        if (last := last_listed_time(self.outputs.values())) > (self.t_end or 0):
            object.__setattr__(self, "t_end", last)

    @property
    def scenario_names(self) -> list[str]:
        return [BASELINE, *self.scenarios]

    def columns(self, outputs: Mapping[str, Expr] | None = None) -> list[str]:
        """A name for each scalar output, and for each time of an output over time."""
        return [
            column
            for name, value in (self.outputs if outputs is None else outputs).items()
            for column in column_names(name, times_of(value, self.t_end))
        ]
