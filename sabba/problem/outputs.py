"""Objectives and limits, and the one conversion between the user's signs and minimisation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from fidelity.box import Array, Box, Mask
from sabba.checks import interval

_SIGNS = {
    **dict.fromkeys(("min", "minimize", "minimise"), 1.0),
    **dict.fromkeys(("max", "maximize", "maximise"), -1.0),
}


class Outputs:
    """The named outputs of a simulator: `m` objectives, then the limited outputs.

    Multiplying by `signs` turns the user's outputs into minimised ones, and back. A limit on
    an objective adds no output. It bounds the region of interest, which lies between
    `interest_low` and `interest_high` (m,) in minimised signs. `interest` has those limits as they
    were given, ``{objective: [low, high]}``, and `interest_sides` (2, m) in the user's signs.

    The `recorded` outputs come last in `returned`, and are not among `names`.
    """

    def __init__(
        self,
        objectives: Mapping[str, str] | int,
        limits: Mapping[str, Any] | None = None,
        record: Iterable[str] | None = None,
    ) -> None:
        directions = _directions(objectives)
        if limits is not None and not isinstance(limits, Mapping):
            raise TypeError(f"limits must be a dict such as {{'wait': (None, 5)}}; got {limits!r}")
        bounds = {name: _limit(name, pair) for name, pair in (limits or {}).items()}
        interest = {name: bounds.pop(name) for name in directions if name in bounds}
        self.objectives, self.limited = tuple(directions), tuple(bounds)
        self.names = self.objectives + self.limited
        self.recorded = _recorded(record, self.names)
        self.returned = self.names + self.recorded
        for name in self.returned:
            if not isinstance(name, str) or not name:
                raise TypeError(f"outputs must be named by non-empty strings; got {name!r}")
        self.m = len(self.objectives)
        self.signs = np.array([*directions.values(), *[1.0] * len(bounds)])
        self.low, self.high = np.array(list(bounds.values()), dtype=float).reshape(-1, 2).T
        _check_interest(interest, self.m)
        self.interest = {
            name: [side if np.isfinite(side) else None for side in pair]
            for name, pair in interest.items()
        }
        self.interest_sides = np.array([interest.get(n, (-np.inf, np.inf)) for n in directions]).T
        self.interest_low, self.interest_high = np.sort(self.flip(self.interest_sides), axis=0)

    def __len__(self) -> int:
        return len(self.names)

    def excess(self, boxes: Box) -> Box:
        """How far each limited output of `boxes` (..., outputs) lies beyond its limit.

        A limit surely holds where the upper end is at most zero, and is surely broken where the
        lower end is above zero.
        """
        center = boxes.center[..., self.m :]
        beyond = np.maximum(self.low - center, center - self.high)
        return Box(beyond, boxes.error[..., self.m :])

    def of_interest(self, lower: Array, upper: Array) -> Mask:
        """Which boxes of minimised objectives (..., m) touch the region of interest."""
        outside = (lower > self.interest_high) | (upper < self.interest_low)
        return np.asarray(~outside.any(axis=-1))

    def flip(self, objectives: Array) -> Array:
        """Turn objectives (..., m) from the user's signs to minimised ones, or back."""
        return objectives * self.signs[: self.m]


def _directions(objectives: Any) -> dict[str, float]:
    if isinstance(objectives, Integral) and not isinstance(objectives, bool):
        objectives = {f"f{i + 1}": "min" for i in range(int(objectives))}
    if not isinstance(objectives, Mapping):
        raise TypeError(
            "objectives must be a count or a dict such as {'cost': 'min', 'served': 'max'}; "
            f"got {objectives!r}"
        )
    if not objectives:
        raise ValueError("objectives is empty; give at least one")
    for name, word in objectives.items():
        if str(word).strip().lower() not in _SIGNS:
            raise ValueError(f"objective {name!r} has direction {word!r}; write 'min' or 'max'")
    return {name: _SIGNS[word.strip().lower()] for name, word in objectives.items()}


def _recorded(record: Any, others: tuple[str, ...]) -> tuple[str, ...]:
    names = () if record is None else (record,) if isinstance(record, str) else record
    if isinstance(names, (set, frozenset, Mapping)) or not isinstance(names, Iterable):
        raise TypeError(f"record must be a list of names, such as ['sag']; got {record!r}")
    names = tuple(names)
    for i, name in enumerate(names):
        if name in others:
            raise ValueError(f"record names {name!r}, which is shown already; leave it out")
        if name in names[:i]:
            raise ValueError(f"record names {name!r} twice; keep one")
    return names


def _check_interest(interest: dict[str, tuple[float, float]], m: int) -> None:
    for name, (low, high) in interest.items():
        if m == 1:
            raise ValueError(
                f"limits names {name!r}, the only objective. A limit on an objective picks a part "
                "of the front, and this front is one point; leave the limit out"
            )
        if low == high:
            raise ValueError(
                f"the limit on the objective {name!r} is a region of interest, and has no extent; "
                "give low < high"
            )


def _limit(name: str, pair: Any) -> tuple[float, float]:
    if (bounds := interval(pair)) is None:
        raise TypeError(
            f"limit {name!r} must be (low, high), with None for an open side; got {pair!r}"
        )
    low, high = bounds
    if not low <= high or not (np.isfinite(low) or np.isfinite(high)):
        raise ValueError(f"limit {name!r} is {pair!r}; give low <= high, at least one finite")
    return low, high
