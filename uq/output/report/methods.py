"""A methods paragraph to paste into a paper, and the works that it cites."""

import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

from uq.output.contents import Contents
from uq.output.figures.labels import scenario_name
from uq.output.manifest import Manifest
from uq.output.presentation import Item, MethodsSentence, in_order
from uq.output.text import counted, joined

_REFERENCES = Path(__file__).with_name("references.toml")
_SOLVERS = {
    "rk45": "the Dormand–Prince 5(4) pair (Dormand and Prince 1980)",
    "tsit5": "a Runge–Kutta pair of orders 5 and 4 (Tsitouras 2011)",
    "vern7": "a Runge–Kutta pair of orders 7 and 6 (Verner 2010)",
    "dop853": "the Dormand–Prince 8(5,3) method (Hairer et al. 1993)",
    "rosenbrock": "the Rosenbrock method Rodas5P (Steinebach 2023)",
}


def methods_paragraph(contents: Contents, items: Iterable[Item]) -> tuple[str, list[str]]:
    """The paragraph, with the analyses' own sentences from `items`, and its references."""
    sentences = [*_solving(contents), *(item.text for item in in_order(items, MethodsSentence))]
    if scenarios := contents.settings.scenarios:
        names = joined([f"“{scenario_name(name)}”" for name in scenarios])
        compared = f"The baseline was compared with {counted(len(scenarios), 'scenario')} ({names})"
        sentences.append(
            f"{compared}, on the same draws." if _has_draws(contents) else f"{compared}."
        )
    sentences += [*_failed_runs(contents.manifest), _software(contents)]
    text = " ".join(sentences)
    works = tomllib.loads(_REFERENCES.read_text(encoding="utf-8"))
    return text, [f"{key}. {work}." for key, work in works.items() if key in text]


def _has_draws(contents: Contents) -> bool:
    return bool(contents.settings.vary) or "draws" in contents.manifest.study


def _solving(contents: Contents) -> Iterator[str]:
    manifest, settings = contents.manifest, contents.settings
    if manifest.solvers:
        methods = joined([_SOLVERS[name] for name in manifest.solvers])
        atol = "set from the scale of each run"
        if settings.atol is not None:
            atol = f"of {settings.atol:g}"
        yield (
            f"The equations were solved with {methods}, at a relative tolerance of "
            f"{settings.rtol:g} and an absolute tolerance {atol}."
        )
        if manifest.stiff and manifest.solvers != ["rosenbrock"]:
            yield f"The {manifest.stiff:,} runs that proved stiff used {_SOLVERS['rosenbrock']}."
    if settings.start and settings.start.burn_in:
        yield f"Each run began after a burn-in of {settings.start.burn_in:g}."
    elif settings.start:
        yield "Each run began at its own equilibrium."


def _failed_runs(manifest: Manifest) -> Iterator[str]:
    total = sum(manifest.counts.values())
    if failed := total - manifest.counts["ok"]:
        yield f"Of {total:,} runs, {failed:,} failed and were left out."
    elif total:
        yield f"Of {total:,} runs, none failed."


def _software(contents: Contents) -> str:
    versions = contents.manifest.versions
    titles = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}
    libraries = [f"{title} {versions[key]}" for key, title in titles.items()]
    libraries.append(f"SALib {versions['SALib']} (Herman and Usher 2017; Iwanaga et al. 2022)")
    seed = f", with the random seed {contents.manifest.seed}" if _has_draws(contents) else ""
    return f"The analysis used uq {versions['uq']} on {joined(libraries)}{seed}."
