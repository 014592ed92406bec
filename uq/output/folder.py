"""A result folder: reading its manifest and tables, and replacing its files safely."""

import contextlib
import json
import shutil
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec
import pandas as pd
from msgspec.structs import replace

from uq.errors import InputError, Place, refuse
from uq.files import UNFINISHED, draft_in, retry_if_transient
from uq.output import format_1
from uq.output.contents import Contents
from uq.output.damage import check_separator, damaged
from uq.output.manifest import FORMAT, Manifest, ManifestHead
from uq.output.tables import read_csv
from uq.runs.disk import cannot, write_whole, writing
from uq.runs.store import RUNS, remove_runs

MANIFEST = "manifest.json"
CHECKPOINT_PREFIX = "checkpoint_"
"""The files under runs/ in which analyses keep their work have names that start with this."""


def read_manifest_data(folder: Path) -> dict[str, Any] | None:
    """The manifest as plain data in today's format, or None if the folder has none.

    Its head is known to be sound. A file that uq did not write is refused.
    """
    path = folder / MANIFEST
    try:
        data = json.loads(retry_if_transient(partial(path.read_text, encoding="utf-8-sig")))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise cannot("read", path, error) from None
    except (ValueError, RecursionError):
        data = None
    version = data.get("format") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT:
        cause = f"these results have format {version}, and this uq reads up to format {FORMAT}"
        raise refuse(Place(str(path)), cause, "Upgrade uq, or choose another folder.")
    if version not in (1, FORMAT) or not _has_sound_head(data):
        cause = "this manifest is damaged, or was not written by uq"
        remedy = (
            "Choose another folder. Or move the file away, and run the study again. If the study "
            "has no seed, first copy the one in this file into it."
        )
        raise refuse(Place(str(path)), cause, remedy)
    return format_1.migrate(data) if version == 1 else dict(data)


def _has_sound_head(data: object) -> bool:
    try:
        head = msgspec.convert(data, ManifestHead)
    except ValueError:
        return False
    return all(map(_stays_inside, [*head.files, *head.runs]))


def _stays_inside(name: str) -> bool:
    """Whether a path from a manifest lies within the folder. uq deletes the files that it lists."""
    if not name or set(name) & set("\\:\0"):
        return False
    return not name.startswith("/") and ".." not in PurePosixPath(name).parts


def read_head(folder: Path) -> ManifestHead | None:
    data = read_manifest_data(folder)
    return None if data is None else msgspec.convert(data, ManifestHead)


def read_manifest(folder: Path) -> Manifest:
    if (data := read_manifest_data(folder)) is None:
        remedy = f"Give the folder that `uq run` wrote, which holds {MANIFEST}."
        raise refuse(Place(str(folder)), "there are no results here", remedy)
    place = Place(str(folder / MANIFEST))
    try:
        manifest = Manifest.from_json(data)
    except ValueError as error:
        raise damaged(place, f"this manifest is damaged ({error})") from None
    listed = {name for name in manifest.files if name.endswith(".csv")}
    if manifest.complete and listed != {f"{stem}.csv" for stem in manifest.tables}:
        raise damaged(place, "this manifest is damaged: its tables are not those among its files")
    return manifest


def write_manifest(folder: Path, data: Mapping[str, Any]) -> None:
    text = json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    write_whole(folder / MANIFEST, text.encode(errors="replace"), durable=True)


def read_contents(folder: Path) -> Contents:
    """The manifest and the tables. A study that is not finished has no tables."""
    while True:
        manifest = read_manifest(folder)
        # Readers take no lock. A writer replaces the manifest before it touches any table, so the
        # tables belong together if the manifest stayed the same while they were read.
        try:
            tables = _read_tables(folder, manifest) if manifest.complete else {}
        except InputError:
            if read_manifest(folder) == manifest:
                raise
        else:
            if read_manifest(folder) == manifest:
                return Contents(manifest, tables)


def _read_tables(folder: Path, manifest: Manifest) -> dict[str, pd.DataFrame]:
    tables = {}
    for stem, record in manifest.tables.items():
        path = folder / f"{stem}.csv"
        try:
            check_separator(path)
            tables[stem] = retry_if_transient(partial(read_csv, path, record.text_columns))
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise cannot("read", path, error) from None
    return tables


def _remove_files(folder: Path, names: Collection[str]) -> None:
    """Delete files, and the folders that this leaves empty."""
    for name in names:
        with contextlib.suppress(UnicodeEncodeError):  # It was named in another locale.
            (folder / name).unlink(missing_ok=True)
        for parent in PurePosixPath(name).parents[:-1]:
            with contextlib.suppress(OSError):
                (folder / parent).rmdir()


def clear(folder: Path, designs: Collection[str] = ()) -> None:
    """Delete what uq wrote, and nothing else. The manifest stays until a new one replaces it.

    The runs of `designs` are deleted even if there is no manifest that lists them.
    """
    files: list[str] = []
    if (earlier := read_manifest_data(folder)) is not None:
        head = msgspec.convert(earlier, ManifestHead)
        files, designs = head.files, [*designs, *head.runs]
        write_manifest(folder, earlier | {"complete": False})
    with writing(folder):
        for design in designs:
            remove_runs(folder, design)
        patterns = (f"{CHECKPOINT_PREFIX}*.zip", *format_1.CHECKPOINTS)
        checkpoints = [path for pattern in patterns for path in (folder / RUNS).glob(pattern)]
        _remove_files(folder, [*files, *(f"{RUNS}/{path.name}" for path in checkpoints)])
        with contextlib.suppress(OSError):
            (folder / RUNS).rmdir()


def remove_unfinished(folder: Path) -> None:
    """Clear away what killed jobs were writing. The caller must have the folder to itself."""
    with writing(folder):
        for place in ("", f"{RUNS}/", f"{RUNS}/*/"):
            for path in list(folder.glob(f"{place}{UNFINISHED}*")):
                shutil.rmtree(path, ignore_errors=True)
                with contextlib.suppress(OSError):
                    path.unlink()


@contextlib.contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A place to write in. Earlier results stay whole until `publish` moves the draft over them."""
    with writing(folder):
        remove_unfinished(folder)
        (draft := draft_in(folder)).mkdir()
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def publish(manifest: Manifest, draft: Path, kept: Collection[str] = ()) -> Manifest:
    """Move a draft into its folder, in place of the files that uq wrote there before.

    The earlier files that are named in `kept` stay. A file of the user's that is in the way is
    renamed, with a warning. Gives the manifest as it was written.
    """
    folder = draft.parent
    earlier = read_manifest_data(folder) or replace(manifest, files=[]).to_json()
    old = set(msgspec.convert(earlier, ManifestHead).files)
    new = {path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()}
    warnings = list(manifest.warnings)
    for name in sorted(new - old):
        if (aside := folder / name).exists():
            while aside.exists():
                aside = aside.with_stem(aside.stem + ".before")
            with writing(folder):
                (folder / name).rename(aside)
            warnings.append(f"{name} was not written by uq, and is now {aside.name}.")
    # Should the move be cut short, the manifest still lists every file that is ours.
    write_manifest(folder, earlier | {"complete": False, "files": sorted(old | new)})
    manifest = replace(manifest, warnings=warnings, files=sorted({*new, *kept}))
    _remove_files(folder, old - set(manifest.files))
    for name in new:
        with writing(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(folder / name)
    write_manifest(folder, manifest.to_json())
    return manifest
