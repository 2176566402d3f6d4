"""Text with ``{{name}}`` placeholders. Values are put in once, and never read as anything else.

Double braces leave alone the single ones and the dollar signs of netlists, JSON and scripts.
"""

from __future__ import annotations

import re
import shlex
import sys
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from os import PathLike, fspath
from typing import Any

from sabba.checks import suggestion

# Four opening braces stand for two.
_PLACEHOLDER = re.compile(r"\{\{\{\{|\{\{([^{}\n]*)\}\}")
# A variable may take the name of a built-in value, which is then still there under this prefix.
BUILT_IN = "sabba."
_SHELL_WORDS = frozenset(("|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1"))
_WINDOWS_PATH = re.compile(r"""\s*["']?(?:[A-Za-z]:\\|\\\\\w|\.\.?\\)""")
# Above this, a whole float is no longer written digit by digit.
_WHOLE = 1e15
# Far more than any fixed-width field, or than the digits of any float.
_WIDEST = 400


class Template:
    """`text`, whose placeholders must be among `known`. `where` names it in messages."""

    def __init__(self, text: str, known: Collection[str], where: str) -> None:
        spelt = {unicodedata.normalize("NFC", name): name for name in known}
        self._parts: list[str | tuple[str, str]] = []
        end = 0
        for match in _PLACEHOLDER.finditer(text):
            self._parts.append(text[end : match.start()])
            end = match.end()
            try:
                self._parts.append("{{" if match[1] is None else _field(match[1], spelt))
            except ValueError as error:
                line = text.count("\n", 0, match.start()) + 1
                place = f"{where}, line {line}," if "\n" in text else where
                raise ValueError(f"{place} has {match[0]}, {error}") from None
        self._parts.append(text[end:])
        self.formats = {part for part in self._parts if isinstance(part, tuple)}
        self.names = {name for name, _ in self.formats}

    def fill(self, values: Mapping[str, Any]) -> str:
        return "".join(
            part if isinstance(part, str) else written(values[part[0]], part[1])
            for part in self._parts
        )


def written(value: Any, spec: str = "") -> str:
    """A whole number has no decimal point, and any other has all the digits that it needs."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) and not spec:
        return str(value).lower()
    if spec:
        return format(round(value) if spec.endswith("d") else float(value), spec)
    return str(int(value)) if abs(value) < _WHOLE and value == int(value) else repr(float(value))


def split_arguments(command: Any) -> list[str]:
    """The arguments of a command, given as a list or as one line with quotes."""
    if isinstance(command, str):
        if "\0" in command:
            raise ValueError("command has a NUL character, which no program can be given")
        # A placeholder is one word, whatever the name in it.
        held = [match[0] for match in _PLACEHOLDER.finditer(command)][::-1]
        try:
            words = _split(_PLACEHOLDER.sub("\0", command))
        except ValueError as error:
            raise ValueError(f"command {command!r} cannot be split: {error}") from None
        for word in _SHELL_WORDS.intersection(words):
            raise ValueError(
                f"command has {word!r}, but no shell runs it. Put pipes and redirections in a "
                "script; standard output is read as it is"
            )
        command = [re.sub("\0", lambda _: held.pop(), word) for word in words]
    if isinstance(command, PathLike):
        command = [command]
    if not isinstance(command, Sequence) or not all(
        isinstance(word, (str, PathLike, int, float)) for word in command
    ):
        raise TypeError(
            f"command must be a list such as ['./solver', '{{{{speed}}}}']; got {command!r}"
        )
    if not command or command[0] == "":
        raise ValueError("command is empty; give the program and its arguments")
    return [fspath(word) if isinstance(word, PathLike) else str(word) for word in command]


def _split(line: str) -> list[str]:
    """As a shell would, except that on Windows, or after one of its paths, a backslash is plain."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32" or _WINDOWS_PATH.match(line):
        lexer.escape = ""
    return list(lexer)


def _check_format(spec: str) -> None:
    if any(float(digits) > _WIDEST for digits in re.findall(r"\d+", spec)):
        raise ValueError(f"whose format has a width or precision above {_WIDEST}")
    try:
        written(1.5, spec)
    except ValueError:
        raise ValueError("whose format is not one like .6e, 12.4f or d") from None


def _field(inside: str, known: Mapping[str, str]) -> tuple[str, str]:
    """The name and the format in ``name`` or ``name:format``. A name may hold a colon itself."""
    inside = unicodedata.normalize("NFC", inside)
    before, _, after = inside.rpartition(":")
    for name, spec in ((inside, ""), (inside.strip(), ""), (before.strip(), after.strip())):
        for spelling in (name, BUILT_IN + name):
            if spelling in known:
                _check_format(spec)
                return known[spelling], spec
    advice = suggestion((before or inside).strip(), [n.removeprefix(BUILT_IN) for n in known])
    raise ValueError(f"which names nothing known; {advice} (Write {{{{{{{{ for a plain {{{{.)")
