"""The JSON objects among a program's output, also where they were printed by hand.

Trailing commas, single quotes and bare words are mended, so that a key keeps its place in the
nesting. An object that cannot be mended is reported whole: none of its parts passes for the rest.
"""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

_START = re.compile(r"""\{\s*+(?:"(?:[^"\\\n]|\\.){0,500}+"|'[^'\n]{0,500}+')\s*+:""")
_TOKEN = re.compile(
    r"""(?P<double>"(?:[^"\\\n]|\\.)*+"?)|(?P<single>'(?:[^'\\\n]|\\.)*+'?)
    |(?P<mark>[{}\[\],:])|[^\s{}\[\],:"][^\n{}\[\],:"]*+""",
    re.VERBOSE,
)
_WORDS = {"True": "true", "False": "false", "None": "null"}
_NUMPY = re.compile(r"np\.(?:float|int)\d+\((.*)\)")
_DECODER = json.JSONDecoder(parse_int=float, strict=False)
# A failure of the fast decoder costs a pass over the text, so it only gets this many.
_FALSE_STARTS = 20
# No output's name is longer than this, so only so much of the end of a path is kept.
_PATH = 1_000


class Found(NamedTuple):
    """An object at ``text[start:end]``; its `value` is `None` if it is malformed."""

    start: int
    end: int
    value: dict[str, Any] | None


def objects_in(text: str) -> Iterator[Found]:
    """Every outermost object, whether alone, in a list or between banners."""
    end = false_starts = 0
    while match := _START.search(text, end):
        value = None
        if false_starts < _FALSE_STARTS:
            try:
                value, end = _DECODER.raw_decode(text, match.start())
            except (ValueError, RecursionError):
                false_starts += 1
        if value is None:
            value, end = _mended(text, match.start())
        yield Found(match.start(), end, value)


def leaves(value: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each value with its path, such as ".wing.drag", in the order of the text."""
    waiting: list[tuple[str, Any]] = [("", value)]
    while waiting:
        path, item = waiting.pop()
        if isinstance(item, dict):
            keys = (unicodedata.normalize("NFC", key).strip() for key in item)
            paths = [f"{path}.{key}"[-_PATH:] for key in keys]
            waiting += reversed(list(zip(paths, item.values(), strict=True)))
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            waiting += ((path, each) for each in reversed(item))
        else:
            yield path, item


def _mended(text: str, start: int) -> tuple[dict[str, Any] | None, int]:
    """The object at `start`, and its end: where its brackets close, or the end of the text."""
    parts: list[str] = []
    depth = 0
    for token in _TOKEN.finditer(text, start):
        word = token[0].strip()
        if token["single"]:
            word = json.dumps(word[1:-1])
        elif not (token["double"] or token["mark"]):
            wrapped = _NUMPY.fullmatch(word)
            word = _WORDS.get(word, word)
            word = word if word in _WORDS.values() else json.dumps(wrapped[1] if wrapped else word)
        elif word in ("}", "]") and parts[-1] == ",":
            parts.pop()
        parts.append(word)
        depth += (word in ("{", "[")) - (word in ("}", "]"))
        if depth == 0:
            try:
                return _DECODER.decode("".join(parts)), token.end()
            except (ValueError, RecursionError):
                return None, token.end()
    return None, len(text)
