"""Checks on the arguments of `Command`."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

from sabba.external.text import decode, read_bytes

FileName = str | os.PathLike[str]

MAX_TEMPLATE_BYTES = 100_000_000


def listed(given: Any) -> list[Any]:
    """One thing or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def names(argument: str, given: Any, least: int = 1) -> tuple[str, ...]:
    found = tuple(listed(given))
    if isinstance(given, (set, frozenset)) or len(found) < least:
        raise ValueError(f"{argument} must be a list of names, in order; got {given!r}")
    if not all(isinstance(name, str) and name for name in found):
        raise TypeError(f"{argument} must be a list of names; got {given!r}")
    for name, count in Counter(found).items():
        if count > 1:
            raise ValueError(f"{name!r} comes twice in {argument}; rename one")
    return found


def path(argument: str, given: Any, start: Path) -> Path:
    if not isinstance(given, (str, os.PathLike)):
        raise TypeError(f"{argument} takes file names; got {given!r}")
    return Path(os.path.abspath(start / Path(given).expanduser()))


def inner(argument: str, given: Any) -> str:
    """The name of a file in the working folder. Runs side by side must not share one."""
    if not isinstance(given, (str, os.PathLike)):
        raise TypeError(f"{argument} takes file names; got {given!r}")
    name = PurePath(given)
    if name.anchor or ".." in name.parts or not name.parts:
        raise ValueError(
            f"{argument} must name a file inside the run's working folder; got {str(given)!r}"
        )
    return str(name)


def placed(argument: str, given: Any, home: Path) -> dict[str, Path]:
    """Each file by its name in the working folder: its path from `home`, or else its last part."""
    if isinstance(given, Mapping):
        pairs = [(inner(argument, name), path(argument, at, home)) for name, at in given.items()]
    else:
        sources = [path(argument, at, home) for at in listed(given)]
        pairs = [
            (str(at.relative_to(home)) if home in at.parents else at.name, at) for at in sources
        ]
    names(argument, [name for name, _ in pairs], least=0)
    for _, source in pairs:
        if not source.exists():
            raise FileNotFoundError(f"{argument} lists {source}, which does not exist")
        if source == home or source in home.parents:
            raise ValueError(f"{argument} lists all of {source}; list the files that are needed")
    return dict(pairs)


def template_text(source: Path) -> str:
    """A template's text. The bytes of an unknown code page pass through as they are."""
    try:
        return decode(read_bytes(source, "the template", MAX_TEMPLATE_BYTES), "surrogateescape")
    except UnicodeDecodeError as error:
        raise ValueError(f"the template {source} is not text ({error}); save it as UTF-8") from None


def environment(given: Any) -> list[tuple[str, str]]:
    if not isinstance(given or {}, Mapping) or not all(
        isinstance(name, str) and name and "=" not in name and isinstance(text, (str, int, float))
        for name, text in (given or {}).items()
    ):
        raise TypeError(
            f"env must map names to text, such as OMP_NUM_THREADS to '1'; got {given!r}"
        )
    return [(name, str(text)) for name, text in (given or {}).items()]


def progressions(given: Any) -> dict[str, tuple[float, float]]:
    try:
        pairs = {name: (float(a), float(b)) for name, (a, b) in (given or {}).items()}
        if all(math.isfinite(a * b) and a and 0 < b != 1 for a, b in pairs.values()):
            return pairs
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(
        "by_level must give each name its first value and its factor per level, such as (16, 2) "
        f"for cells or (0.1, 0.5) for a time step; got {given!r}"
    )
