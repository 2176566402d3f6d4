"""Reading the tables of a study file, with errors that say where and what to write."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from sabba.checks import suggestion


def named(given: Any, where: str) -> dict[str, Any]:
    """A table whose keys are the user's own names."""
    if not isinstance(given, dict):
        raise ValueError(f"{where} must be a table of `name = value` lines; got {given!r}")
    return given


def keyed(
    given: Any, where: str, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """A table of our keys, which may be written in any case, with hyphens or underscores."""
    table = {}
    for key, value in named(given, where).items():
        plain = key.strip().lower().replace("-", "_")
        if plain not in known:
            raise ValueError(f"unknown key {key!r} in {where}; {suggestion(plain, known)}")
        if plain in table:
            raise ValueError(f"{where} gives {plain!r} twice; keep one")
        table[plain] = value
    for key in required:
        if key not in table:
            raise ValueError(f"{where} needs {key!r}")
    return table


def choice(given: Any, where: str, known: Collection[str]) -> str:
    """One of the `known` words, whatever its case and however its parts are joined."""
    for word in known:
        if _letters(word) == _letters(str(given)):
            return word
    raise ValueError(f"{where} is {given!r}; {suggestion(given, known)}")


def number(given: Any, where: str) -> float:
    if isinstance(given, bool) or not isinstance(given, (int, float)):
        raise ValueError(f"{where} must be a number, without quotes or a unit; got {given!r}")
    return given


def pair(given: Any, where: str) -> dict[str, Any]:
    """``[low, high]`` as the table that it is short for."""
    if isinstance(given, list) and len(given) == 2:
        return {"low": given[0], "high": given[1]}
    if isinstance(given, dict):
        return given
    raise ValueError(f"{where} must be [low, high] or {{ low = ..., high = ... }}; got {given!r}")


def _letters(word: str) -> str:
    return "".join(filter(str.isalnum, word.lower()))
