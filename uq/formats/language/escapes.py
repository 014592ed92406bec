r"""Find LaTeX commands that a string's escapes have swallowed.

In TOML and in Python, "\nu" is a line break and the letter u, and "\tau" is a tab and "au". What
is left may well be another name of the model, so it must not be read as one.
"""

import re
from dataclasses import replace

from uq.errors import Problems
from uq.formats.language.source import Text

# The letter and the name of each escaped character. The last two exist only in Python.
_ESCAPES = {
    "\b": ("b", "a backspace"),
    "\t": ("t", "a tab"),
    "\n": ("n", "a line break"),
    "\f": ("f", "a form feed"),
    "\r": ("r", "a carriage return"),
    "\a": ("a", "a bell"),
    "\v": ("v", "a vertical tab"),
}
# A tab or a line break may be meant, so those count only if they spell a known command.
_COMMAND = re.compile(
    r"[\b\f\r\a\v][A-Za-z]+"
    r"|\t(?:au|heta)[A-Za-z]*"
    r"|\t(?:imes|ilde|frac|anh?|op|ext(?:rm|it|bf|style)?|o(?= \w))(?![A-Za-z])"
    r"|\n(?:u[A-Z]*|abla|e[gq]|ot|ewline|onumber|otag|[ei](?= (?!if |and |or )\w))(?![A-Za-z])"
)
_LEFT_SIDE = re.compile(r"[\w\u2080-\u209c]*(?:\[[^\]\n]*\]|['′’]|\(t\)| )*=(?!=)")
_CONTINUED = re.compile(r" [-+*/]\Z")


def check_commands(text: Text) -> None:
    """Refuse text that has a swallowed command."""
    without_commands(text, problems := Problems())
    problems.check()


def without_commands(text: Text, problems: Problems) -> Text:
    """Report each swallowed command. The text comes back with its first letter restored."""
    characters = list(text.value)
    for match in _COMMAND.finditer(text.value):
        if _is_intended(text, *match.span()):
            continue
        (letter, meaning), rest = _ESCAPES[match[0][0]], match[0][1:]
        characters[match.start()] = letter
        language = "TOML" if text.source.numbered else "Python"
        problems.add(
            text.place(*match.span()),
            f"'\\{letter}{rest}' is not read as LaTeX: {language} makes it {meaning} and '{rest}'",
            f"Write names with no backslash, as {letter}{rest}, and arithmetic with * and /. If "
            f"{meaning} is meant, put a space after \\{letter}.",
        )
    return replace(text, value="".join(characters))


def _is_intended(text: Text, start: int, end: int) -> bool:
    """Whether the control character at `start` is harmless, or is there for its own sake."""
    value, content = text.value, text.source.content
    if text.source.numbered and content[text.offsets[start]] != "\\":
        return True
    line = value[value.rfind("\n", 0, start) + 1 : start]
    if value[start] != "\n":
        return "#" in line
    if text.source.numbered:
        # A string that is written on one line has no other way to begin its next equation.
        is_one_line = "\n" not in content[text.offsets[0] : text.offsets[-1]]
        return is_one_line and bool(_LEFT_SIDE.match(value, end))
    # Python leaves no trace of how a line break was typed, so the layout has to tell.
    is_block = value.count("\n") > 1
    continues = bool(_CONTINUED.search(line)) or "#" in line
    return bool(_LEFT_SIDE.match(value, end)) or (is_block and continues)


def with_backslash(name: str) -> str:
    """A key or a name as it was typed, if an escape has swallowed its first letter."""
    match = _COMMAND.match(name.lstrip(" "))
    return f"\\{_ESCAPES[match[0][0]][0]}{name.lstrip(' ')[1:]}" if match else name
