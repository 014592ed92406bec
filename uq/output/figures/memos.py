"""Have Matplotlib remember the fonts that it finds and the texts that it lays out.

It does both afresh whenever it measures or draws a text, which is about ten times for each label.
This changes its classes, so it is only for uq's own process. It changes no figure.
"""

from collections.abc import Callable
from typing import Any

from matplotlib.font_manager import FontManager, FontProperties
from matplotlib.text import Text


def remember_text() -> None:
    """Matplotlib's settings must be the same for every figure that is drawn from now on."""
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
    return repr(vars(font)) if isinstance(font, FontProperties) else None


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
