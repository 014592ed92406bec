"""Everything that decides the outputs of a draw: the model, the outputs and the settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from uq.expr.graph import Expr
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.cases import Changes
from uq.simulation.function import ModelFunction
from uq.simulation.reductions import BASELINE, column_names, times_of
from uq.simulation.start import Start


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """Plain data, which can be sent to another process. `PreparedModel` carries it out."""

    model: Model
    outputs: Mapping[str, Expr]
    t_end: float | None = None
    tolerances: Tolerances = field(default_factory=Tolerances)
    scenarios: Mapping[str, Changes] = field(default_factory=dict)
    """The scenarios besides the baseline."""
    start: Start | None = None
    function: ModelFunction | None = None
    """A Python function in place of equations. With no `outputs`, its columns are the outputs."""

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
