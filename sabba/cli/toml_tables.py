"""Reading the tables of a study file, with errors that say where and what to write."""

from __future__ import annotations

import sys
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from sabba.checks import suggestion

_DEEPEST = 20


def named(given: Any, where: str, inner_keys: Collection[str] = ()) -> dict[str, Any]:
    """A table whose keys are the user's own names. Its values may be tables of `inner_keys`."""
    require_undotted(_table(given, where), where, inner_keys)
    return given


def require_undotted(given: Any, where: str, inner_keys: Collection[str] = ()) -> None:
    """TOML reads an unquoted ``wing.drag = ...`` as a table "wing", which no name should be."""
    for name, value in given.items() if isinstance(given, dict) else ():
        if isinstance(value, dict) and value and not any(_resembles(k, inner_keys) for k in value):
            dotted = f"{name}.{next(iter(value))}"
            other = f", or use the keys {', '.join(inner_keys)}" if inner_keys else ""
            raise ValueError(
                f"{where} has {dotted}, which TOML reads as a table {name!r}; put a name with a "
                f'dot in quotes, as in "{dotted}" = ...{other}'
            )


def require_usable_numbers(value: Any, path: tuple[str, ...] = ()) -> None:
    """TOML's parser takes whole numbers of any size, and tables of any depth."""
    if len(path) > _DEEPEST:
        raise ValueError(f"{'.'.join(filter(None, path[:3]))} is nested too deeply")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{'.'.join(filter(None, path))} is too large; a number ends at 1.8e308")
    if isinstance(value, dict):
        for key, part in value.items():
            require_usable_numbers(part, (*path, key))
    elif isinstance(value, list):
        for part in value:
            require_usable_numbers(part, (*path, ""))


def keyed(
    given: Any, where: str, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """A table of our keys, which may be written in any case, with hyphens or underscores."""
    table = {}
    for key, value in _table(given, where).items():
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


def _table(given: Any, where: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError(f"{where} must be a table of `name = value` lines; got {given!r}")
    return given


def _resembles(key: str, known: Collection[str]) -> bool:
    """Whether `key` is one of `known`, or a slip for one, which has a message of its own."""
    return bool(get_close_matches(key.strip().lower(), known, 1, 0.7))


def _letters(word: str) -> str:
    return "".join(filter(str.isalnum, word.lower()))
