"""Keep findings in the result folder, so that running a study again does not repeat the work."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import pandas as pd

from uq.output.folder import CHECKPOINT_PREFIX
from uq.output.manifest import TableRecord, as_plain_data
from uq.runs.disk import write_whole
from uq.runs.store import RUNS
from uq.study.findings import Findings
from uq.version import __version__

_INDEX = "findings.json"


@dataclass(frozen=True)
class Checkpoints:
    """Each is a zip file of Parquet tables. A study with no folder keeps none.

    `name` names the file. `key` must change whenever the findings would, or stale ones are given.
    """

    folder: Path | None

    def load(self, name: str, key: str) -> Findings | None:
        """None unless this version of uq saved findings under this name and key."""
        if self.folder is None:
            return None
        try:
            with zipfile.ZipFile(_path(self.folder, name)) as archive:
                index = json.loads(archive.read(_INDEX))
                if index.pop("key") != f"{__version__} {key}":
                    return None
                records = msgspec.convert(index["table_records"], dict[str, TableRecord])
                tables = {
                    stem: pd.read_parquet(io.BytesIO(archive.read(f"{stem}.parquet")))
                    for stem in records
                }
            return Findings(**index | {"tables": tables, "table_records": records})
        except Exception:  # It is missing, or damaged in one of the many ways that a zip can be.
            return None

    def save(self, name: str, key: str, findings: Findings) -> None:
        if self.folder is None:
            return
        files = {f"{stem}.parquet": table.to_parquet() for stem, table in findings.tables.items()}
        index = as_plain_data(replace(findings, tables={})) | {"key": f"{__version__} {key}"}
        files[_INDEX] = json.dumps(index).encode()
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for file_name, content in files.items():
                # A bare ZipInfo has no date, so the same findings give the same bytes.
                archive.writestr(zipfile.ZipInfo(file_name), content)
        write_whole(_path(self.folder, name), data.getvalue())

    def load_or_compute(self, name: str, key: str, compute: Callable[[], Findings]) -> Findings:
        if (findings := self.load(name, key)) is None:
            findings = compute()
            self.save(name, key, findings)
        return findings


def _path(folder: Path, name: str) -> Path:
    return folder / RUNS / f"{CHECKPOINT_PREFIX}{name}.zip"
