"""The look that all figures share. It is set only while drawing, never for the whole program."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from uq.errors import listing, refuse, suggest
from uq.formats.language.document import given
from uq.formats.language.names import BASELINE
from uq.output.figures.appearance import appearing, current, read_appearance
from uq.output.figures.font import FONT, lean_fonts
from uq.output.figures.labels import readable, symbol, wrapped

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#BBBBBB"
PALETTE = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#000000", ORANGE)
_MOST_DOTS = 30
# From this resolution on, fitting the letters to the pixels does not show, and only takes time.
_FINE_DPI = 200
DASHES = ("-", "--", "-.", ":", (0, (7, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
_OWN_COLOURS: ContextVar[Mapping[str, Any]] = ContextVar("own_colours")


@contextmanager
def journal_style() -> Iterator[None]:
    settings: Any = {**sns.axes_style("ticks"), **sns.plotting_context("paper")}
    settings |= {
        "font.family": lean_fonts()
        if current().is_for_folder and "pdf" in current().formats
        else FONT,
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.linewidth": 0.8,
        "axes.formatter.limits": (-3, 6),
        "xtick.major.size": 3,
        "ytick.major.size": 3,
        "xtick.major.width": 0.8,
        "ytick.major.width": 0.8,
        "legend.frameon": False,
        "legend.columnspacing": 1.2,
        "legend.handletextpad": 0.5,
        "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    }
    if current().is_for_folder and current().dpi >= _FINE_DPI:
        settings["text.hinting"] = "no_hinting"
    with mpl.rc_context(settings):
        yield


@contextmanager
def plotting(ax: Axes | None, labels: Mapping[str, str] | None = None) -> Iterator[None]:
    """The style of a public plot function. On the caller's own axes, that is the caller's style."""
    appearance = current()
    if labels is not None:
        section = given({"labels": labels}, "the arguments")
        # A name is looked up as it is written, and also as a study would spell it.
        spelled = read_appearance(section).labels
        section.problems.check()
        appearance = replace(appearance, labels={**spelled, **dict(labels)})
    with appearing(appearance), ExitStack() as stack:
        if ax is None or appearance.is_for_folder:
            stack.enter_context(journal_style())
        else:
            stack.callback(_OWN_COLOURS.reset, _OWN_COLOURS.set(_colours_of_caller()))
            stack.enter_context(mpl.rc_context({"text.usetex": False}))  # TeX cannot set a β.
        yield


def _colours_of_caller() -> dict[str, Any]:
    """Matplotlib's default cycle is no choice of the caller's, so it replaces nothing."""
    settings = mpl.rcParams
    colours = {"black": settings["text.color"], "#000000": settings["text.color"]}
    colours |= {"0.3": settings["text.color"], "0.9": settings["grid.color"]}
    cycle = settings["axes.prop_cycle"].by_key().get("color")
    if cycle and settings["axes.prop_cycle"] != mpl.rcParamsDefault["axes.prop_cycle"]:
        colours |= dict(zip(PALETTE, itertools.cycle(cycle)))
        colours |= {ORANGE: cycle[1 % len(cycle)], "cycle": cycle}
    return colours


def colour(usual: str) -> Any:
    """One of uq's colours, or what takes its place on the caller's own axes."""
    return _OWN_COLOURS.get({}).get(usual, usual)


def new_figure(size: tuple[float, float]) -> Figure:
    """Of its natural size, unless the study gives another."""
    if current().is_for_folder:
        return Figure(
            (current().width or size[0], current().height or size[1]), layout="constrained"
        )
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    return new_figure(size).subplots() if ax is None else ax


def line_styles(count: int) -> list[dict[str, Any]]:
    """Lines differ in their dashes too, so that they can be told apart in grey."""
    colours = PALETTE if count <= len(PALETTE) else sns.color_palette("viridis", count)
    colours = _OWN_COLOURS.get({}).get("cycle") or [colour(usual) for usual in colours]
    pairs = itertools.islice(zip(itertools.cycle(colours), itertools.cycle(DASHES)), count)
    return [{"color": chosen, "linestyle": dashes} for chosen, dashes in pairs]


def dots_at(times: ArrayLike) -> dict[str, Any]:
    """The style that marks a line's points, if it has only one, or a few at uneven times."""
    gaps = np.diff(np.asarray(times, dtype=float))
    if len(gaps) and (len(gaps) >= _MOST_DOTS or np.allclose(gaps, gaps[0], atol=0)):
        return {}
    return {"marker": "o", "markersize": 3, "clip_on": False}


def thin_ticks(ax: Axes) -> None:
    """Matplotlib spaces the ticks of the x axis for short numbers."""
    if ax.get_xscale() == "linear":
        ax.locator_params("x", nbins=5)


def footnote(ax: Axes, text: str) -> None:
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(
        text, (0.5, 0), (0, -4), ha="center", va="top", size="x-small", c=colour("0.3"), **place
    )


def _chosen(table: pd.DataFrame, column: str, wanted: str | None, what: str) -> pd.DataFrame:
    """The rows of an output or a scenario. The only one, or the baseline, goes without saying."""
    if column not in table:
        return table
    known = list(table[column].unique())
    if wanted is None and len(known) == 1:
        return table
    if wanted is None and column == "scenario" and BASELINE in known:
        wanted = BASELINE
    if wanted not in known:
        cause = f"say which {column} to draw" if wanted is None else f"'{wanted}' has no {what}"
        raise refuse(None, cause, f"Give `{column}` as one of: {listing(map(str, known))}.")
    return table[table[column] == wanted]


def rows_of(
    table: pd.DataFrame, index: str, output: str | None, scenario: str | None
) -> pd.DataFrame:
    """The rows of one output in one scenario that have this index."""
    require_columns(table, ["output", index])
    rows = _chosen(table.dropna(subset=index), "output", output, index)
    return _chosen(rows, "scenario", scenario, index)


def one_scenario(table: pd.DataFrame, scenario: str | None) -> pd.DataFrame:
    return _chosen(table, "scenario", scenario, "rows in the table")


def require_columns(table: pd.DataFrame, names: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame):
        raise refuse(None, f"a {type(table).__name__} is not a table", "Give a DataFrame.")
    for name in names:
        if name not in table:
            columns = list(map(str, table.columns))
            remedy = suggest(str(name), columns, f"It has {listing(columns)}.")
            raise refuse(None, f"the table has no column '{name}'", remedy)


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, borderpad=0.2)


def name_y_axis(ax: Axes, name: str) -> None:
    if len(readable(name)) <= 2:  # Turned on its side, an I is only a dash.
        ax.set_ylabel(symbol(name), rotation=0, ha="right", va="center")
    else:
        ax.set_ylabel(symbol(name) if len(readable(name)) < 24 else wrapped(readable(name)))
