"""Spare the plotting libraries work that no figure needs.

This alters the libraries, so it is only for a process that is uq's own: the command, or its helper.
The files that are written stay the same, byte for byte.
"""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def load_with_shortcuts() -> None:
    """Import the libraries, unless a user's code has already done so."""
    if "matplotlib" in sys.modules:
        return
    artist: Any = importlib.import_module("matplotlib.artist")
    # A third of Matplotlib's import goes on listing each class's properties in its docstrings.
    artist.ArtistInspector.pprint_setters = lambda *_, **__: []
    artist.Artist._update_set_signature_and_docstring = classmethod(lambda _: None)
    # Seaborn does without SciPy if that is absent. It needs it only for estimates that uq never
    # asks it for, and takes twice as long to import with it.
    hidden = {"scipy.stats", "scipy.cluster"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        importlib.import_module("seaborn")
    finally:
        for name in hidden:
            del sys.modules[name]
    remember_text()


def remember_text() -> None:
    """Keep each text's font and layout, which Matplotlib works out about ten times for a label.

    Its settings must be the same for every figure that is drawn from now on.
    """
    from matplotlib.font_manager import FontManager
    from matplotlib.text import Text

    _memoise(FontManager, "_find_fonts_by_props", _font_key)
    _memoise(Text, "_get_layout", _layout_key)


def _memoise(owner: type, name: str, key_of: Callable[[Any, Any], object]) -> None:
    """Keep a method's results by a key of its object and its one argument, unless that is None.

    The methods are private, so one that has gone, or that takes other arguments, is left alone.
    """
    if (method := getattr(owner, name, None)) is None:
        return
    results: dict[object, Any] = {}

    def memoised(self: Any, *arguments: Any, **options: Any) -> Any:
        if options or len(arguments) != 1 or (key := key_of(self, *arguments)) is None:
            return method(self, *arguments, **options)
        if (result := results.get(key)) is None:
            result = results[key] = method(self, *arguments)
        return result

    setattr(owner, name, memoised)


def _font_key(_: object, font: object) -> str | None:
    return repr(vars(font)) if hasattr(font, "get_family") else None


def _layout_key(text: Any, renderer: object) -> object:
    if text.get_wrap():  # Its lines then depend on where it is.
        return None
    return (
        (type(renderer), text.figure.dpi),
        (text.get_text(), text.get_parse_math(), text.get_usetex()),
        _font_key(None, text.get_fontproperties()),
        (text.get_rotation(), text.get_rotation_mode()),
        (text.get_horizontalalignment(), text.get_verticalalignment()),
        (getattr(text, "_multialignment", None), getattr(text, "_linespacing", None)),
    )
