"""Provider options that refer to outputs, by name or by position."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from fidelity.provider import OutputError
from fidelity.returned import label, listing

Key = str | int
T = TypeVar("T")


def output_keys(option: str, given: Any) -> tuple[Key, ...]:
    """One name or position, or several, as a tuple."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    keys = tuple(given) if several else () if given is None else (given,)
    for key in keys:
        if isinstance(key, bool) or not isinstance(key, (str, Integral)):
            raise TypeError(f"{option} takes the names or positions of outputs; got {key!r}")
    return tuple(key if isinstance(key, str) else int(key) for key in keys)


def output_ranges(given: Any) -> dict[Key, tuple[float, float]]:
    """``{output: (low, high)}``, checked."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"ranges must be a dict such as {{'served': (0, 1)}}; got {given!r}")
    ranges = {}
    for key, pair in zip(output_keys("ranges", given), given.values(), strict=True):
        try:
            low, high = (float(end) for end in pair)
        except (TypeError, ValueError):
            low = high = np.nan
        if not -np.inf < low < high < np.inf:
            raise ValueError(
                f"ranges[{key!r}] must be (low, high), both finite and low < high; got {pair!r}"
            )
        ranges[key] = (low, high)
    return ranges


def by_position(
    option: str, items: Iterable[tuple[Key, T]], outputs: tuple[str, ...], count: int
) -> dict[int, T]:
    """Key `items` by the position of each among `count` outputs."""
    found: dict[int, T] = {}
    for key, value in items:
        j = _position(option, key, outputs, count)
        if j in found:
            raise OutputError(f"{option} gives {label(outputs, j)} twice; keep one")
        found[j] = value
    return found


def exact_mask(keys: Iterable[Key], outputs: tuple[str, ...], count: int) -> np.ndarray:
    """Mark the outputs that the option `exact` lists."""
    mask = np.zeros(count, dtype=bool)
    mask[[_position("exact", key, outputs, count) for key in keys]] = True
    return mask


def _position(option: str, key: Key, outputs: tuple[str, ...], count: int) -> int:
    if not isinstance(key, str):
        if not -count <= key < count:
            raise OutputError(
                f"{option} refers to position {key}, but there are {count} outputs"
                f"{listing(outputs)}, counted from 0"
            )
        return key % count
    if key in outputs:
        return outputs.index(key)
    if not outputs:
        raise OutputError(
            f"{option} names {key!r}, but the request names no outputs; use positions, or give "
            "Request(outputs=...)"
        )
    hint = "".join(f"; did you mean {name!r}?" for name in get_close_matches(key, outputs, 1))
    raise OutputError(f"{option} names {key!r}, which is not an output{listing(outputs)}{hint}")
