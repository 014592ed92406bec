"""File names for figures and tables, made from a user's text."""

import os
import re
import unicodedata

_MOST_BYTES = 200  # Of the 255 that file systems allow. A suffix and a mark may follow.


def file_stem(text: str) -> str:
    """Letters, digits and symbols of any script are kept. What could be unsafe becomes `_`."""
    stem = "".join(map(_kept, unicodedata.normalize("NFC", text.replace("]", ""))))
    return stem.encode()[:_MOST_BYTES].decode(errors="ignore")


def _kept(character: str) -> str:
    if character.isascii():
        return re.sub(r"[^\w.+-]", "_", character)
    if unicodedata.category(character)[0] not in "LMNS":
        return "_"
    try:
        os.fsencode(character)
    except UnicodeEncodeError:  # The locale has no such character.
        return f"u{ord(character):04x}"
    return character
