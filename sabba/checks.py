"""Checks on the user's arguments, each of which names the argument and the fix."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from fidelity.box import Array


def suggestion(word: Any, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(map(repr, known))


def one_of(name: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} is {value!r}; {suggestion(value, known)}")


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a positive number; got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise _too_large(name) from None
    if not number > 0:
        raise ValueError(f"{name} must be a positive number; got {value!r}")
    return number


def whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    if int(value) > most:
        raise ValueError(f"{name} is {int(value):,}; the limit is {most:,}")
    return int(value)


def interval(pair: Any) -> tuple[float, float] | None:
    """``(low, high)`` with `None` for an open side, as numbers; `None` if it is no such pair."""
    if isinstance(pair, (str, set, Mapping)):
        return None
    try:
        low, high = pair
        return -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError, OverflowError):
        return None


def per_objective(name: str, value: Any, objectives: tuple[str, ...], *, share: bool) -> Array:
    """A positive number for each objective, from one number, a sequence or a dict by name."""
    if isinstance(value, Mapping):
        if set(value) != set(objectives):
            raise ValueError(f"{name} must name exactly {list(objectives)}; got {list(value)}")
        value = [value[objective] for objective in objectives]
    try:
        if isinstance(value, (str, bool)):
            raise TypeError
        numbers = np.broadcast_to(np.array(value, dtype=float), len(objectives)).copy()
    except OverflowError:
        raise _too_large(name) from None
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number, or one for each of the {len(objectives)} objectives; "
            f"got {value!r}"
        ) from None
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        raise ValueError(f"{name} must be positive and finite; got {value!r}")
    if share and (numbers >= 1).any():
        raise ValueError(
            f"{name} is a share of the front's extent, so it must be below 1; got {value!r}. "
            f"For 2%, write {name}=0.02"
        )
    return numbers


def _too_large(name: str) -> ValueError:
    return ValueError(f"{name} must be a positive number below 1e308; got one with more digits")
