"""What a run returns, as plain records. Everything is in the user's units and signs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity.box import Array, Box, Indices, Mask
from sabba.problem import Schema
from sabba.problem.outputs import Outputs


class Status(StrEnum):
    """Why a run stopped. Only "converged" carries the promise at the tolerance asked for."""

    CONVERGED = "converged"
    RUNNING = "running"
    BUDGET = "budget"
    STALLED = "stalled"
    EXHAUSTED = "exhausted"
    INFEASIBLE = "infeasible"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Front:
    """The front as arrays (n, m); row i of each lies on the same ray, along the tolerance.

    `gaps` (n,) marks the rays with no design worth choosing: those through a break in the front,
    and those beyond its ends, on level tails where designs may gain less than can be measured.
    `x` (n, variables) has the design predicted to reach each row of `estimate`. It was never
    simulated, and is NaN in a break and wherever none is known.
    """

    estimate: Array
    optimistic: Array
    pessimistic: Array
    gaps: Mask
    x: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def empty(cls, m: int) -> Front:
        return cls(np.empty((0, m)), np.empty((0, m)), np.empty((0, m)), np.empty(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Limited:
    """One limited output: its values and their errors, one for each design."""

    values: Array
    errors: Array


@dataclass(frozen=True, eq=False, repr=False)
class DesignRecord:
    """The data of a `Design`."""

    x: Array
    values: Array
    errors: Array
    limited: Mapping[str, Limited] = field(default_factory=dict)
    cost: float = 0.0
    schema: Schema = field(kw_only=True)
    recorded: Mapping[str, Array] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False)
class Designs:
    """Every design of a run. `values` and `errors` (n, outputs) include the limited outputs.

    `fate` is "reported", "kept" (no box dominates it), "dropped" (dominated), "infeasible" or
    "failed" (its values are NaN). `measured` is false where the surrogate answered. `given` marks
    the designs that `data` asked to be run first.
    """

    x: Array
    values: Array
    errors: Array
    cost: Array
    measured: Mask
    fate: NDArray[np.str_]
    recorded: Mapping[str, Array] = field(default_factory=dict)
    given: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))

    def __post_init__(self) -> None:
        if not len(self.given):
            object.__setattr__(self, "given", np.zeros(len(self.x), dtype=bool))


@dataclass(frozen=True)
class Step:
    """Progress after one step.

    `gap` is the tolerance achieved so far, as a multiple of the one asked for: infinite while
    nothing can be said, and at most 1 once the promise stands. `forecast` is the total cost now
    expected to reach the tolerance, and NaN until that can be told.
    """

    cost: float
    designs: int
    gap: float
    # NaN would make equal steps unequal.
    forecast: float = field(default=np.nan, compare=False)


@dataclass(frozen=True, eq=False)
class FailedEvaluation:
    """One failed attempt to evaluate the design `x`."""

    x: Array
    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Tally:
    """How many boxes were tested against a later, finer value, and how many held it."""

    tested: int
    held: int


@dataclass(frozen=True)
class Level:
    """What one level of a provider `cost` in all, on how many `designs`.

    For a level that gives no bound, `explained` has the share of each output's true variance that
    a straight line through the level's values explains. It is empty where that cannot be told.
    """

    name: str
    cost: float
    designs: int
    explained: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Evidence on whether the error bounds can be trusted.

    Attributes:
        surrogate: Per output, the surrogate's boxes against values measured afterwards.
        provider: Per output, the provider's coarse boxes against its finer ones.
        residuals: (tests, outputs) errors of the surrogate's predictions, in standard deviations.
        failures: Every failed attempt, with its reason.
        notices: What the user should know about this run.
        levels: What each level of the provider cost and told, the cheapest first.
    """

    surrogate: Mapping[str, Tally] = field(default_factory=dict)
    provider: Mapping[str, Tally] = field(default_factory=dict)
    residuals: Array = field(default_factory=lambda: np.empty((0, 0)))
    failures: tuple[FailedEvaluation, ...] = ()
    notices: tuple[str, ...] = ()
    levels: tuple[Level, ...] = ()


@dataclass(frozen=True, eq=False)
class Readings:
    """What one level of the simulator gave, for `predict` to learn from.

    Unlike the other records, this is minimised and on the unit cube. `center`, `error` and `std`
    are (n, outputs); `std` is NaN where nothing was sampled, and `samples` (n,) is then 0.
    """

    u: Array
    center: Array
    error: Array
    std: Array
    samples: Indices

    @classmethod
    def exact(cls, u: Array, values: Array) -> Readings:
        unsampled = np.full(values.shape, np.nan)
        return cls(u, values, np.zeros(values.shape), unsampled, np.zeros(len(u), dtype=np.intp))

    def __getitem__(self, rows: Any) -> Readings:
        return Readings(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultRecord:
    """The data of a `Result`, which documents them. Tables, plots and the report read this."""

    status: Status
    message: str
    x: Array
    values: Array
    errors: Array
    measured: Mask
    cost: float
    tolerance: Array
    front: Front
    schema: Schema
    limited: Mapping[str, Limited] = field(default_factory=dict)
    recorded: Mapping[str, Array] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)
    history: tuple[Step, ...] = ()
    designs: Designs | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    settings: Mapping[str, Any] = field(default_factory=dict)
    achieved: Array = field(default_factory=lambda: np.empty(0))
    # The cheapest level first, and the truth last. Without any, `designs` and `x` serve.
    _readings: tuple[Readings, ...] = ()

    def __post_init__(self) -> None:
        """What was left out is unknown: no tolerance is achieved, and the front has no designs."""
        if not len(self.achieved):
            object.__setattr__(self, "achieved", np.full(self.schema.outputs.m, np.inf))
        if self.front and not self.front.x.size:
            unknown = np.full((len(self.front.estimate), len(self.schema.variables)), np.nan)
            object.__setattr__(self, "front", replace(self.front, x=unknown))


def recorded_outputs(outputs: Outputs, values: Array) -> dict[str, Array]:
    return {name: values[..., j].copy() for j, name in enumerate(outputs.recorded)}


def limited_outputs(outputs: Outputs, boxes: Box) -> dict[str, Limited]:
    return {
        name: Limited(boxes.center[..., j].copy(), boxes.error[..., j].copy())
        for j, name in enumerate(outputs.limited, outputs.m)
    }


def outputs_of(result: ResultRecord) -> tuple[Array, Array]:
    """The values and errors (k, outputs) of the reported designs, limited outputs included."""
    limited = [result.limited.get(name) for name in result.schema.outputs.limited]
    missing = np.full(len(result.x), np.nan)
    return (
        np.column_stack([result.values, *(each.values if each else missing for each in limited)]),
        np.column_stack([result.errors, *(each.errors if each else missing for each in limited)]),
    )
