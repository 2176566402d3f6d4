"""Numbers that come with names: a dict, a Series, a DataFrame, a named tuple, a structured array.

They are matched by name. Labels that name nothing leave the order as it is. Labels that contradict
the order, and do not cover all the names, are an error.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fidelity.provider import Estimate, OutputError


def labelled(given: Any) -> tuple[list[Any], list[Any]] | None:
    """The labels of `given`, and the number or column under each; `None` if it has none."""
    if isinstance(given, (np.ndarray, np.void)):
        fields = given.dtype.names
        return None if fields is None else (list(fields), [given[name] for name in fields])
    if isinstance(given, Mapping):
        return list(given), list(given.values())
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return list(given._fields), list(given)
    # pandas is known by its methods, since it is slow to import.
    if hasattr(given, "iloc"):
        pairs = list(given.items())
        return [label for label, _ in pairs], [part for _, part in pairs]
    return None


def has_labelled_rows(given: Any) -> bool:
    return type(given) in (list, tuple) and len(given) > 0 and labelled(given[0]) is not None


def labels_of(given: Any) -> set[Any]:
    """Those of `given`, or of its first row."""
    return set((labelled(given[0] if has_labelled_rows(given) else given) or ([], []))[0])


def in_order(
    given: Any, names: Sequence[str], source: str, error: type[Exception] = OutputError
) -> Any:
    """`given` without its labels, and with its last axis in the order of `names`.

    >>> in_order({"flow": 2, "note": "fine", "cost": 1}, ("cost", "flow"), "f")
    [1, 2]
    """
    if has_labelled_rows(given):
        return [in_order(row, names, source, error) for row in given]
    if (found := labelled(given)) is None:
        return given
    parts = [found[1][i] for i in order(found[0], names, source, error)]
    with suppress(TypeError, ValueError):  # The caller names what is wrong with the shape.
        if parts and all(np.ndim(part) == 1 for part in parts):
            return np.column_stack([np.asarray(part, dtype=float) for part in parts])
    return parts


def one_row(given: Any, names: Sequence[str], source: str) -> Any:
    """`in_order` for the outputs of one design, which may come as a table of one row."""
    ordered = in_order(given, names, source)
    is_table = ordered is not given and isinstance(ordered, np.ndarray)
    return ordered[0] if is_table and len(ordered) == 1 else ordered


def estimate_in_order(estimate: Any, names: Sequence[str], record: Sequence[str] = ()) -> Any:
    """An `Estimate` with its arrays in the order of `names`. Anything else passes as it is."""
    if not isinstance(estimate, Estimate):
        return estimate
    arrays = {
        name: one_row(
            given, [*names, *record] if name == "value" else names, f"the simulator's {name}"
        )
        for name in ("value", "error", "std", "spread")
        if labelled(given := getattr(estimate, name)) is not None
    }
    return replace(estimate, **arrays) if arrays else estimate


def order(
    labels: Sequence[Any], names: Sequence[str], source: str, error: type[Exception] = OutputError
) -> Sequence[int]:
    """The positions among `labels` to take, in turn."""
    places = {name: find(name, labels, names, source, error) for name in names}
    found = [at for at in places.values() if at is not None]
    if names and len(found) == len(names):
        return found
    misplaced = [name for j, (name, at) in enumerate(places.items()) if at not in (None, j)]
    if misplaced and not _renumbered(labels, names):
        missing = [name for name, at in places.items() if at is None]
        raise error(
            f"{source} has the labels {_shown(labels)}, in which {misplaced[0]!r} is out of order "
            f"and {missing[0]!r} is missing; label all of {', '.join(names)}"
        )
    return range(len(labels))


def find(
    name: str,
    labels: Sequence[Any],
    names: Sequence[str],
    source: str,
    error: type[Exception] = OutputError,
) -> int | None:
    """Where `name` is among `labels`. Case counts only where it tells two of `names` apart."""
    places = [i for i, label in enumerate(labels) if isinstance(label, str) and label == name]
    if not places and sum(_folded(other) == _folded(name) for other in names) <= 1:
        places = [i for i, label in enumerate(labels) if _folded(label) == _folded(name)]
    if len(places) > 1:
        raise error(f"{source} has the label {name!r} twice; keep one")
    return places[0] if places else None


def _folded(label: Any) -> str | None:
    return label.strip().casefold() if isinstance(label, str) else None


def _renumbered(labels: Sequence[Any], names: Sequence[str]) -> bool:
    """Whether both are one count from another start, as x1, x2 are for the default x0, x1."""
    stem = re.sub(r"[01]\Z", "", names[0])
    counts = [[f"{stem}{start + i}" for i in range(len(names))] for start in (0, 1)]
    return list(labels) in counts and list(names) in counts


def _shown(labels: Sequence[Any]) -> str:
    return ", ".join(map(str, labels))[:200]
