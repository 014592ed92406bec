"""The few lines that `uq run` ends with."""

import pandas as pd

from uq.cli.describe import aligned, section
from uq.cli.threshold import r0_lines
from uq.errors import listing
from uq.results.results import Results
from uq.study.design import DUMMY

_DRIVERS = 4


def summarise_results(results: Results) -> list[str]:
    manifest = results.manifest
    lines = [f"{manifest['model']['name']}, seed {manifest['seed']}", *manifest["notes"]]
    if (found := manifest["next_generation"]) and not manifest["thresholds"]:
        frozen = ", with time frozen at t = 0" * found["depends_on_time"]
        state = listing((f"{s} = {value:.6g}" for s, value in found["disease_free"].items()), 8)
        lines.append(
            f"R0 at the baseline, by the next-generation matrix{frozen}: {found['r0']:.12g}"
        )
        lines += [f"  new infections into {s}: {v}" for s, v in found["new_infections"].items()]
        lines += [f"  disease-free state: {state}"] * bool(state)
    for name, facts in manifest["thresholds"].items():
        kinds = [f"{e['verdict']} {e['kind']}".strip() for e in facts["equilibria"] or []]
        lines += ["", f"Threshold: {name}".rstrip(": "), *r0_lines(facts)]
        lines += [f"  equilibria: {listing(kinds) or 'none'}"]
    lines += section(
        "Bifurcations", aligned([(n, _bifurcation(results, n)) for n in manifest["bifurcations"]])
    )
    if results.published is not None:
        verdicts = results.published["verdict"].value_counts()
        lines += [
            "",
            "Printed figures: " + ", ".join(f"{word} {n}" for word, n in verdicts.items()),
        ]
    if results.prcc is not None:
        lines += ["", "Top drivers (PRCC, p < 0.05)"]
        by_output = results.prcc.groupby("output", sort=False)
        lines += aligned([(str(output), _drivers(rows)) for output, rows in by_output])

    counts = dict(manifest["counts"])
    total, failed = sum(counts.values()), sum(counts.values()) - counts.pop("ok")
    causes = ", ".join(f"{n:,} {status}" for status, n in counts.items())
    lines += ["", f"{total:,} runs, {failed:,} failed" + f" ({causes})" * bool(failed)]
    figures = sum(name.endswith(".png") for name in manifest["files"])
    return [
        *lines,
        f"Results are in {results.folder} (tables: {len(results.tables)}, figures: {figures})",
    ]


def _bifurcation(results: Results, name: str) -> str:
    details, points = (
        results.manifest["bifurcations"][name],
        results.tables[f"special_points_{name}"],
    )
    pairs = zip(points["kind"], points["value"], strict=True)
    found = listing((f"{kind} at {details['parameter']} = {p:.6g}" for kind, p in pairs), 6)
    return (found or "no special point") + f"; {details['direction']}" * bool(details["direction"])


def _drivers(rows: pd.DataFrame) -> str:
    if rows["prcc"].isna().all():
        return "no PRCC: see the message above"
    clear = rows[(rows["p_value"] < 0.05) & (rows["parameter"] != DUMMY)]
    top = clear.sort_values("prcc", key=lambda prcc: -prcc.abs()).head(_DRIVERS)
    pairs = zip(top["parameter"], top["prcc"], strict=True)
    return ", ".join(f"{name} {prcc:+.2f}" for name, prcc in pairs) or "none is significant"
