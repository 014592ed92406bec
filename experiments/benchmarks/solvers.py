"""Time uq beside other solvers, on one core, at equal measured error."""

import itertools
from dataclasses import replace

import pandas as pd
import seaborn as sns
from peers import entrants
from race import race
from tables import keep_to_one_core, read_options, save
from workloads import workloads


def plot_work_and_precision(curves, path):
    names = sorted(set(curves["solver"]), key=lambda name: (name != "uq", name))
    grid = sns.relplot(
        curves,
        **{"x": "error", "y": "microseconds", "col": "workload", "col_wrap": 3, "kind": "line"},
        **{"hue": "solver", "style": "solver", "hue_order": names, "style_order": names},
        **{"markers": True, "dashes": False, "sort": False, "estimator": None, "height": 3},
        palette="colorblind",
        facet_kws={"sharey": False},
    )
    grid.set(xscale="log", yscale="log").set_titles("{col_name}")
    grid.set_axis_labels("worst relative error", "µs a draw")
    sns.move_legend(grid, "center", bbox_to_anchor=(0.74, 0.26), title=None)
    grid.tight_layout().savefig(path, dpi=130)


def main():
    options = read_options(__doc__)
    keep_to_one_core()
    works, rounds, seconds = workloads(), 9, 0.2
    if options.smoke:
        works = [replace(work, bounds=(1e-6,), checked=8) for work in itertools.islice(works, 1)]
        rounds, seconds = 1, 1e-3
    races = [race(work, list(entrants(work, not options.smoke)), rounds, seconds) for work in works]
    table, curves = map(pd.concat, zip(*races, strict=True))
    save(table, options.out / "solvers.csv")
    curves.to_csv(options.out / "work_precision.csv", index=False, float_format="%.4g")
    plot_work_and_precision(curves, options.out / "work_precision.png")


if __name__ == "__main__":
    main()
