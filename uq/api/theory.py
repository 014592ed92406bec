"""The calls that study a model at its baseline: elasticities, equilibria and bifurcation."""

from collections.abc import Sequence

import pandas as pd

from uq.analyses.bifurcation.analysis import read_range
from uq.analyses.bifurcation.tables import Bifurcation
from uq.analyses.bifurcation.tabulate import trace_bifurcation
from uq.analyses.threshold.equilibria.equilibria import seeking_equilibria
from uq.analyses.threshold.equilibria.field import VectorField, equilibrium_warnings
from uq.analyses.threshold.local.elasticities import find_elasticities
from uq.analyses.threshold.local.perturbation import Horizon
from uq.analyses.threshold.tabulate import equilibria_table
from uq.api.calls import Overrides, with_overrides
from uq.errors import warn
from uq.formats.language.document import given
from uq.model.changes import without_idle_forcing
from uq.model.library import ModelLike
from uq.model.r0.baseline import r0_warnings
from uq.model.solving import NGM
from uq.simulation.outputs import OutputScope
from uq.simulation.reductions import uses
from uq.simulation.settings import read_t_end


def elasticities(
    model: ModelLike, output: str = "R0", overrides: Overrides = None, *, t_end: float | None = None
) -> "pd.Series[float]":
    """(p/y) dy/dp of a scalar output y, for each parameter p that is not derived."""
    model, field = without_idle_forcing(with_overrides(model, overrides)), given(output, "output")
    t_end = None if t_end is None else read_t_end(given(t_end, "t_end"))
    scope = OutputScope(model, t_end, field.problems)
    value = scope.output(field)
    field.problems.check()
    found, warnings = find_elasticities(model, output, value, Horizon(t_end), model.independent)
    warn(r0_warnings(model, uses(value, {NGM}), "R0" in scope.names_used) + warnings)
    return pd.Series(found, dtype=float, name=output).rename_axis("parameter")


def equilibria(model: ModelLike, overrides: Overrides = None) -> pd.DataFrame:
    """A row for each non-negative equilibrium: the states, stable, verdict, kind and growth_rate.

    A counter, such as cumulative deaths, is NaN. There is a warning unless exact algebra has shown
    that the list is whole.
    """
    with seeking_equilibria(VectorField(with_overrides(model, overrides))) as finish:
        found = finish()
    warn(filter(None, [found.warning, *equilibrium_warnings(found.field.model)]))
    return equilibria_table(found)


def bifurcation(
    model: ModelLike, parameter: str, span: Sequence[float], overrides: Overrides = None
) -> Bifurcation:
    """Follow every branch of equilibria as `parameter` runs over `span`, which is (low, high)."""
    section = given({"parameter": parameter, "range": span}, "uq.bifurcation")
    result, warnings = trace_bifurcation(read_range(with_overrides(model, overrides), section))
    warn(warnings)
    return result
