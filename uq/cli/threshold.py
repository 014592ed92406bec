"""What `uq threshold` prints."""

from typing import Any

from uq.cli.describe import aligned, matrix_lines, section
from uq.errors import clipped, listing
from uq.formats.language.names import resting_name

Facts = dict[str, Any]
_SHOWN = 16


def describe_threshold(facts: Facts) -> list[str]:
    return [
        facts["model"],
        *section("R0", r0_lines(facts) + _derivation(facts)),
        *section(
            "Each parameter: the elasticity of R0, and what brings R0 to 1", _parameters(facts)
        ),
        *_equilibria(facts),
        *section("Positivity and bounds", _checks(facts)),
    ]


def _first(lines: list[str], indent: int) -> list[str]:
    rest = f"{' ' * indent}and {len(lines) - _SHOWN} more. --json gives them all."
    return [*lines[:_SHOWN], rest] if len(lines) > _SHOWN else lines


def r0_lines(facts: Facts) -> list[str]:
    lines, name = [], "R0"
    if facts["declared"] and facts["R0"] is not None:
        lines, name = [f"  R0 = {facts['R0']:.12g}, as the model declares it"], "ngm_R0"
    if facts["ngm_R0"] is None:
        return [*lines, f"  {facts['no_R0']}"]
    lines.append(f"  {name} = {facts['ngm_R0']:.12g}, by the next-generation matrix")
    formula = facts["formula"]
    return [*lines, f"  {name} = {formula['text']}" if formula else f"  {facts['no_formula']}"]


def _derivation(facts: Facts) -> list[str]:
    if not (found := facts["next_generation"]):
        return []
    formula = facts["formula"] or {"disease_free": {}}
    lines = [f"  LaTeX: {formula['latex']}"] if facts["formula"] else []
    new = [f"  new infections into {s}: {rate}" for s, rate in found["new_infections"].items()]
    lines += _first([clipped(line, 500) for line in new], 2)
    rows = []
    for state, value in found["disease_free"].items():
        written, text = f"{value:.9g}", formula["disease_free"].get(state)
        rows.append(
            (f"{resting_name(state)} = {written}", f"= {text}" if text and text != written else "")
        )
    if rows:
        lines += ["  disease-free state:", *_first(aligned(rows, 4), 4)]
    if (size := len(found["infected"])) > _SHOWN:
        return [*lines, f"  F and V have {size} rows each. --json gives them."]
    for name in "FV":
        lines += matrix_lines(name, found["infected"], found[name])
        if len(found["infected"]) <= 6:
            entries = (
                (row, column, text)
                for row, texts in zip(found["infected"], formula.get(name, []), strict=False)
                for column, text in zip(found["infected"], texts, strict=True)
            )
            lines += [f"    {name}[{i}, {j}] = {text}" for i, j, text in entries if text != "0"]
    return lines


def _parameters(facts: Facts) -> list[str]:
    of_r0 = {e["parameter"]: e["elasticity"] for e in facts["elasticities"] if e["output"] == "R0"}
    rows = [("parameter", "baseline", "elasticity", "R0 = 1 at", "R0 < 1")]
    for entry in facts["critical_values"]:
        elasticity, value = of_r0.get(entry["parameter"]), entry["value"]
        rows.append(
            (
                entry["parameter"],
                f"{entry['baseline']:.6g}",
                "" if elasticity is None else f"{elasticity:+.6f}",
                "none" if value is None else f"{value:.6g}",
                f"{entry['R0_below_1']} it" if value is not None else "",
            )
        )
    searched = (
        f"  Searched within the bounds, from 0 to 1e{facts['searched_decades']} times the baseline."
    )
    return [*aligned(rows), searched] if rows[1:] else []


def _equilibria(facts: Facts) -> list[str]:
    if facts["equilibria"] is None:
        return []
    lines = []
    for i, entry in enumerate(facts["equilibria"], start=1):
        states = (
            f"{s} = {x:.9g}" if x is not None else f"{s} counts" for s, x in entry["states"].items()
        )
        roots = (
            f"{complex(*root) if root[1] else root[0]:.6g}"
            for root in entry["eigenvalues"]
            if None not in root
        )
        lines += [
            f"  {i}. {', '.join(filter(None, [entry['kind'], entry['verdict']]))}",
            f"     {', '.join(states)}",
            f"     eigenvalues: {', '.join(roots)}",
        ]
        if entry["hurwitz"]:
            coefficients, minors = (
                ", ".join(f"{x:.6g}" for x in entry[k]) for k in ("characteristic", "hurwitz")
            )
            outcome = "all positive" if entry["routh_hurwitz"] else "not all clearly positive"
            lines += [
                f"     characteristic polynomial, a1 to a{len(entry['hurwitz'])}: {coefficients}",
                f"     Routh-Hurwitz determinants: {minors} ({outcome})",
            ]
        lines.append(f"     reached from {entry['share_of_starts']:.1%} of the random starts")
    starts = facts["random_starts"]
    lines.append(
        f"  Of {starts['n']} random starts, {starts['elsewhere']:.1%} settled elsewhere and "
        f"{starts['unsettled']:.1%} did not settle. The shares are evidence of global stability, "
        "not proof."
    )
    if facts["conserved_totals"]:
        lines.append(
            "  Conserved totals keep their initial values, and their zero eigenvalues are left out."
        )
    whole = (
        "exact algebra finds no others" if facts["all_equilibria_found"] else "there may be others"
    )
    return section(f"Non-negative equilibria: {len(facts['equilibria'])} ({whole})", lines)


def _checks(facts: Facts) -> list[str]:
    checks = facts["checks"]
    proved = [c for c in checks if c["check"] == "positivity" and c["verdict"] == "proved"]
    lines = [
        f"  {c['subject']} ({c['check']}, {c['verdict']}): {c['detail']}"
        for c in checks
        if c not in proved
    ]
    names = listing(check["subject"] for check in proved)
    if proved:
        lines.insert(0, f"  {names} (positivity, proved): nothing leaves an empty state")
    return lines
