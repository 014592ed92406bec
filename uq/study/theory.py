"""Read the sections that need no draws: [threshold], [bifurcation.*] and [one_at_a_time.*]."""

from collections.abc import Mapping

from uq.analyses.threshold.equilibria.field import check_steady
from uq.errors import listing, refuse, suggest
from uq.expr.graph import Expr
from uq.formats.language.document import Field
from uq.formats.language.names import ascii_name, input_name
from uq.model.changes import changed
from uq.model.model import Model
from uq.sampling.designs import Grid
from uq.simulation.reductions import BASELINE, times_of, uses
from uq.study.grids import read_curves
from uq.study.inputs import check_bounds, check_input
from uq.study.ranges import read_interval, read_percentage
from uq.study.study import BifurcationRange, OneAtATime, ThresholdCase

MAX_ONE_AT_A_TIME = 35


def with_set(model: Model, keys: dict[str, Field]) -> Model:
    """The model for one section, which may have a `set` of its own."""
    return changed(model, keys["set"]) if "set" in keys else model


def read_threshold(model: Model, section: Field, outputs: Mapping[str, Expr]) -> ThresholdCase:
    keys = section.table(("set", "elasticities"))
    model, wanted = with_set(model, keys), {}
    for element in keys["elasticities"].elements() if "elasticities" in keys else []:
        name = ascii_name(element.string())
        if name not in outputs:
            remedy = suggest(name, outputs, "Define it under [outputs].")
            raise element.error(f"there is no output '{name}'", remedy)
        if times_of(outputs[name], 1) is not None or uses(outputs[name], {BASELINE}):
            cause = f"'{name}' has a value at each time, or compares scenarios"
            raise element.error(cause, "An elasticity is of one number in the baseline scenario.")
        wanted[name] = outputs[name]
    return ThresholdCase(model, wanted)


def read_bifurcation(model: Model, section: Field) -> BifurcationRange:
    keys = section.table(("parameter", "range", "set", "show"))
    if "parameter" not in keys or "range" not in keys:
        remedy = 'Add lines such as parameter = "beta" and range = [0.1, 2].'
        raise refuse(section.key_place, "a bifurcation needs a parameter and a range", remedy)
    model, field = with_set(model, keys), keys["parameter"]
    name = input_name(field.string())
    check_input(model, name, field.place)
    low, high = read_interval(keys["range"])
    if not 1e-9 * max(abs(low), abs(high)) < high - low < 1e300:
        raise keys["range"].error("the range is empty, or too wide", "Give [low, high].")
    check_bounds(model, name, low, high, keys["range"])
    check_steady(model, name)
    show = list(model.infected or model.states[:1])
    if "show" in keys:
        elements = [keys["show"]] if keys["show"].is_text else keys["show"].elements()
        show = [ascii_name(element.string()) for element in elements]
        if not show or not set(show) <= set(model.states):
            remedy = f"List those to add up, of {listing(model.states)}."
            raise keys["show"].error("'show' must name states", remedy)
    return BifurcationRange(model, name, (low, high), tuple(show))


def read_one_at_a_time(model: Model, section: Field, t_end: float | None) -> OneAtATime:
    keys = section.table(("by", "parameters", "show", "t_end", "points"))
    if "by" not in keys or not (share := read_percentage(keys["by"])):
        place = keys["by"].place if "by" in keys else section.key_place
        raise refuse(place, "one_at_a_time needs a percentage", 'Write by = "±30%".')
    if share > 1:
        raise keys["by"].error("a change of over 100% would turn the signs", "Give at most ±100%.")
    names = [n for n in model.independent if model.baseline[n] and not model.inputs[n].fixed]
    if "parameters" in keys:
        names = []
        for element in keys["parameters"].elements():
            names.append(name := input_name(element.string()))
            check_input(model, name, element.place)
            if model.inputs[name].derived or not model.baseline[name] or name in names[:-1]:
                cause = f"'{name}' is derived, zero or listed twice"
                raise element.error(cause, "Take it off the list.")
    if not 0 < len(names) <= MAX_ONE_AT_A_TIME:
        cause = f"one_at_a_time takes from 1 to {MAX_ONE_AT_A_TIME} parameters, not {len(names)}"
        raise refuse(section.key_place, cause, 'Choose them, as parameters = ["beta", "gamma"].')
    curves = read_curves(model, section, keys, Grid({}), t_end, taken=("parameter", "change"))
    return OneAtATime(tuple(names), share, curves)
