"""Write a result folder, and open one."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from pyarrow import csv

from uq.errors import InputError, Place, refuse
from uq.results.results import FORMAT, Results

MANIFEST = "manifest.json"
_ROWS_PER_FILE = 1_000_000
# The columns that may look like numbers or be empty, by the first word of the table's stem.
_TEXT_COLUMNS = {
    "prcc": ["output", "parameter"],
    "uncertainty": ["output"],
    "elasticities": ["output", "parameter"],
    "critical": ["parameter", "R0_below_1"],
    "equilibria": ["kind"],
    "special": ["kind", "direction"],
    "published": ["quantity", "printed", "note"],
}


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest, or None if it has none. One that is not ours is refused."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise _cannot("read", path, error) from None
    except (ValueError, RecursionError):
        manifest = None
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT:
        cause = f"these results have format {version}, and this uq reads up to format {FORMAT}"
        raise refuse(Place(str(path)), cause, "Upgrade uq, or choose another folder.")
    kinds = {"files": list, "seed": int, "fingerprint": str, "model": dict, "study": dict}
    if (
        version != FORMAT
        or not all(isinstance(manifest.get(key), kind) for key, kind in kinds.items())
        or not all(map(_stays_inside, manifest["files"]))
    ):
        cause = "this manifest is damaged, or was not written by uq"
        raise refuse(Place(str(path)), cause, "Choose another folder, or move the file away.")
    return dict(manifest)


def _stays_inside(name: object) -> bool:
    if not isinstance(name, str) or not name or set(name) & set("\\:\0"):
        return False
    return not name.startswith("/") and ".." not in PurePosixPath(name).parts


def _cannot(verb: str, path: Path, error: Exception) -> InputError:
    cause = f"cannot {verb} the results: {getattr(error, 'strerror', None) or error}"
    remedy = "Check the path, its permissions and the space on the disk."
    return refuse(Place(str(path)), cause, remedy if verb == "write" else "Run the study again.")


@contextlib.contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A place to write in. Earlier results stay whole until `publish` moves the draft over them."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            yield Path(draft)
    except OSError as error:
        raise _cannot("write", folder, error) from None


def as_label(text: str) -> str:
    """A spreadsheet would run text such as -I as a formula, so it goes in brackets."""
    text = " ".join(text.split())
    return f"({text})" if text.startswith(tuple("=+-@")) else text


def write_csv(table: pd.DataFrame, target: Any) -> None:
    table.to_csv(
        target, index=False, header=list(map(as_label, table.columns)), lineterminator="\n"
    )


def write_tables(results: Results, draft: Path) -> None:
    for name, table in results.tables.items():
        write_csv(table, draft / f"{name}.csv")
    for design, runs in results.runs.items():
        (draft / "runs" / design).mkdir(parents=True)
        for part, start in enumerate(range(0, len(runs), _ROWS_PER_FILE)):
            runs.iloc[start : start + _ROWS_PER_FILE].to_parquet(
                draft / "runs" / design / f"part-{part:05}.parquet",
                index=False,
                use_dictionary=["scenario", "status"],
            )


def publish(manifest: dict[str, Any], draft: Path, earlier: Mapping[str, Any] | None) -> None:
    """Move a draft into its folder, and delete the files of earlier results that it leaves over."""
    folder = draft.parent
    files = sorted(p.relative_to(draft).as_posix() for p in draft.rglob("*") if p.is_file())
    manifest["files"] = files
    text = json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False)
    (draft / MANIFEST).write_text(text + "\n", encoding="utf-8", errors="replace")
    for name in set(earlier["files"] if earlier else []) - set(files):
        (folder / name).unlink(missing_ok=True)
        for parent in PurePosixPath(name).parents[:-1]:
            with contextlib.suppress(OSError):
                (folder / parent).rmdir()
    for name in [*files, MANIFEST]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).replace(folder / name)


class _StoredRuns(Mapping[str, pd.DataFrame]):
    """Runs can be large, so each design's are read when asked for."""

    def __init__(self, folder: Path, files: list[PurePosixPath]) -> None:
        stored = (path.parent for path in files if path.parts[0] == "runs")
        self._folders = {path.name: folder / path for path in stored if (folder / path).is_dir()}

    def __getitem__(self, design: str) -> pd.DataFrame:
        try:
            return pd.read_parquet(self._folders[design])
        except (OSError, ValueError) as error:
            raise _cannot("read", self._folders[design], error) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._folders)

    def __len__(self) -> int:
        return len(self._folders)


def _read_table(path: Path) -> pd.DataFrame:
    """Arrow reads each number back to the last bit, and can be told that NA is a name."""
    kinds = dict.fromkeys(_TEXT_COLUMNS.get(path.stem.split("_")[0], []), "string")
    options = csv.ConvertOptions(column_types=kinds, null_values=[""])
    table: pd.DataFrame = csv.read_csv(path, convert_options=options).to_pandas()
    return table.astype(
        {name: float for name in table if name not in kinds and table[name].isna().all()}
    )


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder. It needs no model, and solves nothing."""
    folder = Path(folder)
    if (manifest := read_manifest(folder)) is None:
        remedy = f"Give the folder that `uq run` wrote, which holds {MANIFEST}."
        raise refuse(Place(str(folder)), "there are no results here", remedy)
    files = list(map(PurePosixPath, manifest["files"]))
    tables = {}
    for path in (path for path in files if path.suffix == ".csv"):
        try:
            tables[path.stem] = _read_table(folder / path)
        except (OSError, ValueError) as error:
            raise _cannot("read", folder / path, error) from None
    return Results(manifest, tables, _StoredRuns(folder, files), folder)
