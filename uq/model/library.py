"""Find a model by its path, or by the name under which it is bundled."""

import os
from pathlib import Path

from uq.errors import Place, listing, refuse, suggest
from uq.language.document import read_document
from uq.model.model import Model
from uq.model.reader import read_model

_PACKAGE = Path(__file__).parent.parent


def bundled_models() -> dict[str, Path]:
    # A wheel holds the models inside the package. A checkout holds them beside it.
    folder = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_model(name: str, folder: Path, place: Place | None, kind: str = "model") -> Path:
    """The file of a bundled model, or the one at a path from `folder`."""
    bundled, path = bundled_models(), folder / os.path.expanduser(name)  # noqa: PTH111
    if name in bundled:
        return bundled[name]
    if path.suffix.lower() in (".xml", ".sbml"):
        raise refuse(
            place, "SBML is not supported in this version of uq", "Write it as a model file."
        )
    # Unlike Path's methods, this does not raise for a name that the system cannot hold.
    if not os.path.exists(path):  # noqa: PTH110
        nearby = [str(Path(name).with_name(p.name)) for p in _siblings(path)] if path.name else []
        remedy = f"Give the path of a {kind} file, or a bundled model: {listing(bundled)}."
        cause = f"there is no {kind} '{name}'" + (f" (looked for {path})" * (str(path) != name))
        raise refuse(place, cause, suggest(name, [*bundled, *nearby], remedy))
    return path


def _siblings(path: Path) -> list[Path]:
    try:
        return sorted(path.parent.glob("*.toml"))
    except (OSError, ValueError):
        return []


def load_model(model: str | os.PathLike[str]) -> Model:
    """Read and check a model file, given by its path or by a bundled model's name."""
    if not isinstance(model, str | os.PathLike):
        cause = f"a {type(model).__name__} is not a model"
        raise refuse(None, cause, "Give the path of a model file, or a bundled model's name.")
    return open_model(find_model(os.fspath(model), Path(), None))


def open_model(path: Path) -> Model:
    return read_model(read_document(path))
