"""A variable that takes one of a list of values."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fidelity.box import Array

Value = str | bool | int | float

# Each unordered value is a coordinate of the surrogate, and is tried before any promise.
MAX_UNORDERED, MAX_ORDERED = 100, 10_000
# A number that is off by this share was rounded on its way, as by single precision.
_ROUNDING = 1e-7
_SHOWN = 12


@dataclass(frozen=True, init=False)
class Choice:
    """One of the listed `values`: numbers, strings or booleans.

    In an array of designs, a list of numbers is held as the number, and any other list as the
    position in it. The latter needs ``Problem(named=True)``, which gives the simulator the value.

    Args:
        values: The values, each once.
        ordered: Whether neighbouring values give similar outputs. By default numbers are ordered,
            by size, and others are not. With `True`, these are ordered as they are listed.

    Examples:
        >>> from sabba import Choice
        >>> Choice([0.8, 1.0, 1.5]).ordered, Choice(["steel", "oak"]).ordered
        (True, False)
    """

    values: tuple[Value, ...]
    ordered: bool
    kind: ClassVar[str] = "choice"

    def __init__(self, values: Iterable[Value], ordered: bool | None = None) -> None:
        if ordered is not None and not isinstance(ordered, (bool, np.bool_)):
            raise TypeError(f"a Choice's ordered must be True, False or None; got {ordered!r}")
        object.__setattr__(self, "values", _checked(values))
        object.__setattr__(self, "ordered", self.numeric if ordered is None else bool(ordered))
        if not self.ordered and len(self.values) > MAX_UNORDERED:
            raise ValueError(
                f"a Choice has {len(self.values):,} unordered values; the limit is {MAX_UNORDERED}"
            )

    @cached_property
    def numeric(self) -> bool:
        return not any(isinstance(value, (str, bool)) for value in self.values)

    @cached_property
    def codes(self) -> Array:
        """What an array holds for each value, in the order of their shares of the unit interval.

        Unordered values lie there alphabetically, so the order of the list cannot affect a run.
        """
        if self.numeric:
            return np.sort(np.array(self.values, dtype=float))
        positions = range(len(self.values))
        return np.array(positions if self.ordered else sorted(positions, key=self.text), float)

    @property
    def low(self) -> float:
        return float(self.codes.min())

    @property
    def high(self) -> float:
        return float(self.codes.max())

    def shares(self, codes: Array) -> Array:
        """The number of the share of the unit interval whose code is nearest to each of `codes`."""
        order = np.argsort(self.codes)
        rising = self.codes[order]
        found = order[np.searchsorted(rising[:-1] / 2 + rising[1:] / 2, codes)]
        return np.where(np.isnan(codes), np.nan, found)

    def value(self, code: float) -> Value:
        return self._by_code[code]

    def text(self, code: float) -> str:
        return str(self.value(code))

    def code(self, given: Any) -> float:
        """That of a value, also as a spreadsheet changes it: in its case, or from 007 to 7.

        Raises `ValueError` with the end of a message.
        """
        given = given.item() if isinstance(given, np.generic) else given
        for spell, codes in self._spellings:
            if (code := codes.get(spell(given))) is not None:
                return code
        if self.numeric and (number := _number(given)) is not None:
            nearest = float(self.codes[int(self.shares(np.array(number)))])
            if abs(nearest - number) <= _ROUNDING * abs(nearest):
                return nearest
        raise ValueError(f"which is not one of its values: {self.listing()}")

    def listing(self, most: int = _SHOWN) -> str:
        shown = ", ".join(map(repr, self.values[:most]))
        return shown + f" and {len(self.values) - most:,} more" * (len(self.values) > most)

    @cached_property
    def _by_code(self) -> dict[float, Value]:
        return {float(v if self.numeric else i): v for i, v in enumerate(self.values)}

    @cached_property
    def _spellings(self) -> list[tuple[Any, dict[Any, float]]]:
        """Ever looser ways to know a value, each with the values that it still tells apart."""
        found = []
        for spell in (_plain, _folded, _number):
            keys = {code: spell(value) for code, value in self._by_code.items()}
            counts = Counter(keys.values())
            found.append(
                (spell, {k: code for code, k in keys.items() if k is not None and counts[k] == 1})
            )
        return found


def _plain(value: Any) -> str:
    return str(value).strip()


def _folded(value: Any) -> str:
    """Also without the apostrophes that keep a cell from being a formula."""
    text = unicodedata.normalize("NFKC", str(value)).replace(";'", ";").replace("\t'", "\t")
    return " ".join(text.lstrip("'").casefold().split())


def _number(value: Any) -> float | None:
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _checked(given: Any) -> tuple[Value, ...]:
    if isinstance(given, (str, bytes, set, frozenset, Mapping)) or not np.iterable(given):
        raise TypeError(
            f"a Choice takes a list of values, such as Choice(['steel', 'oak']); got {given!r:.200}"
        )
    values: list[Value] = []
    for value in given:
        value = value.item() if isinstance(value, np.generic) else value
        if type(value) not in (str, bool, int, float):
            raise TypeError(
                f"a Choice's values must be numbers, strings or booleans; got {value!r:.200}. "
                "List names, and look the objects up in the simulator"
            )
        if isinstance(value, str) and (not value.strip() or "\0" in value):
            raise ValueError(f"a Choice has the value {value!r}; give it a visible name")
        if not isinstance(value, str) and _number(value) is None:
            raise ValueError(f"a Choice has the value {value!r:.60}; numbers must be finite")
        if len(values) == MAX_ORDERED:
            raise ValueError(f"a Choice has more values than the limit of {MAX_ORDERED:,}")
        values.append(value)
    if not values:
        raise ValueError("a Choice is empty; list at least one value")
    numbers = [float(value) for value in values if not isinstance(value, str)]
    for same in (map(_plain, values), numbers):
        for value, count in Counter(same).most_common(1):
            if count > 1:
                raise ValueError(f"a Choice lists {value!r} twice; keep one")
    return tuple(values)
