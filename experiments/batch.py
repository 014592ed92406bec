"""Loop over models and scenarios with the Python interface, and collect one table.

Each study keeps its runs in a folder of its own, so after a crash this script goes on where it
stopped. The table has the spread of R0 and its strongest driver, with and without less contact.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import uq

MODELS = ["hpv_vaccination", "hpv_screening", "hpv_protection", "hpv_ghana"]
SCENARIOS = {f"contact_{share}": {"beta": f"{share / 100}*beta"} for share in (75, 50)}


def summarise(model, n, folder, scheduler):
    study = {
        "model": model,
        "seed": 1,
        "vary": {"*": "±25%"},
        "scenarios": SCENARIOS,
        "outputs": {"R0": "R0"},
        "summary": {"p_above_1": "expect(R0 > 1)"},
        "prcc": {"n": n},
    }
    with warnings.catch_warnings(action="ignore", category=uq.UqWarning):  # They are counted below.
        results = uq.run(study, folder and folder / model, scheduler=scheduler, quiet=True)
    strongest = results.prcc.sort_values("prcc", key=abs).groupby("scenario").last()
    return results.uncertainty.set_index("scenario")[["median", "q025", "q975"]].assign(
        p_above_1=results.summary.set_index("scenario")["value"],
        driver=strongest["parameter"],
        prcc=strongest["prcc"],
        warnings=len(results.warnings),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=10_000, help="draws for each model")
    parser.add_argument("--keep", type=Path, help="a folder for each study's results")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    parser.add_argument("--out", type=Path, help="a CSV file for the table")
    options = parser.parse_args()
    parts = {name: summarise(name, options.n, options.keep, options.scheduler) for name in MODELS}
    table = pd.concat(parts, names=["model"])
    print(table.to_string(float_format="{:.3f}".format))
    if options.out:
        table.to_csv(options.out, float_format="%.4g")


if __name__ == "__main__":
    main()
