"""What `uq new` writes."""

import contextlib
from pathlib import Path

from uq.errors import Place, refuse

_FILES = Path(__file__).with_name("starter_files")


def write_starter(folder: Path) -> Path:
    """Write a model and a study, and give the study's path. No file is overwritten."""
    sources = sorted(_FILES.glob("*.toml"))
    begun: list[Path] = []
    try:
        for target in (folder / source.name for source in sources):
            if target.exists():
                raise refuse(
                    Place(str(target)), "this file exists already", "Choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            begun.append(folder / source.name)
            begun[-1].write_bytes(source.read_bytes())
    except OSError as error:
        for target in begun:  # If these were left, the next try would be refused.
            with contextlib.suppress(OSError):
                target.unlink()
        cause = f"cannot write here: {error.strerror}"
        raise refuse(
            Place(str(folder)), cause, "Check the path and the space on the disk."
        ) from None
    return folder / "study.toml"
