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
    """Why a run stopped. Each equals its string, such as "converged".

    Attributes:
        CONVERGED: The tolerance was met. With any other, the promise holds only at `achieved`.
        RUNNING: The run has not ended.
        BUDGET: `budget` or `time_limit` ran out, or the default optimizer reached `designs`.
        STALLED: An error or the band stopped shrinking, an objective jumps at the front, a plain
            function is noisy, or the provider's levels contradict each other.
        EXHAUSTED: An outside optimizer came to its end.
        INFEASIBLE: No design was shown to meet the limits, or none of the front lies in the region
            of interest.
        INTERRUPTED: Ctrl-C, SIGTERM or the `callback` stopped it.
        FAILED: The simulator, the executor or too many exact solves failed.

    Examples:
        >>> import sabba
        >>> sabba.Status.BUDGET == "budget"
        True
    """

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
    """The estimated front and its band. Row i of each array lies on one ray, along the tolerance.

    With four or more objectives it has no rows.

    Attributes:
        estimate: (n, m) the best guess of the front.
        optimistic: (n, m) the side of the band that the true front does not beat.
        pessimistic: (n, m) the side that it reaches at least.
        gaps: (n,) the rays with no design worth choosing: those through a break in the front, and
            those beyond its ends, on level tails where designs may gain less than can be measured.
        x: (n, variables) the design predicted to reach each row of `estimate`. It was never
            simulated, and is NaN in a break and wherever none is known.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
        >>> front = sabba.robbo(problem, rtol=0.1, seed=0).front
        >>> bool((front.optimistic <= front.pessimistic).all()), bool(front.gaps.any())
        (True, False)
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
    """One limited output, whose truth lies in ``values ± errors``.

    Attributes:
        values: Its value at each design.
        errors: The half-widths of its boxes.

    Examples:
        >>> import sabba
        >>> limits = {"load": (None, 1.0)}
        >>> problem = sabba.Problem(lambda x: (x[0], -x[0], 2 * x[0]), [(0, 1)], 2, limits=limits)
        >>> quick = dict(optimizer="random", strategy="recursive", designs=20, seed=0)
        >>> bool(sabba.optimize(problem, **quick).limited["load"].values.max() <= 1)
        True
    """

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
    """Every design of a run, one in each row.

    Attributes:
        x: (n, variables) the designs.
        values: (n, outputs) the objectives, then the limited outputs.
        errors: (n, outputs) the half-widths of their boxes.
        cost: (n,) what each design cost.
        measured: (n,) false where the surrogate answered.
        fate: (n,) "reported", "kept" (no box dominates it), "dropped" (dominated), "infeasible" or
            "failed" (its values are NaN).
        recorded: The recorded outputs (n,), by name.
        given: (n,) true for the designs that `data` asked to be run first.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], x[0]), [(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=3)
        >>> sorted(result.designs.fate.tolist())
        ['dropped', 'dropped', 'reported']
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
    """Progress after one step, as `history` keeps it and a `callback` gets it.

    Attributes:
        cost: All that has been spent.
        designs: The number of designs so far, with those just chosen.
        gap: The tolerance achieved so far, as a multiple of the one asked for: infinite while
            nothing can be said, and at most 1 once the promise stands.
        forecast: The total cost now expected to reach the tolerance; NaN until that can be told.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
        >>> quick = dict(optimizer="random", strategy="recursive")
        >>> print(sabba.optimize(problem, callback=lambda step: step.cost > 20, **quick).status)
        interrupted
    """

    cost: float
    designs: int
    gap: float
    # NaN would make equal steps unequal.
    forecast: float = field(default=np.nan, compare=False)


@dataclass(frozen=True, eq=False)
class FailedEvaluation:
    """One failed attempt to evaluate a design.

    Attributes:
        x: The design.
        reason: The cause, in one line.
        detail: The traceback, or the program's log.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 / 0), [(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=3)
        >>> result.diagnostics.failures[0].reason
        'ZeroDivisionError: division by zero'
    """

    x: Array
    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Tally:
    """How one output's boxes fared against later, finer values.

    Attributes:
        tested: How many boxes were tested.
        held: How many of them held the later value.

    Examples:
        >>> import sabba
        >>> noisy = sabba.SimulatedNoise(lambda x: (x[0], 1 - x[0]), ranges=[1, 1])
        >>> problem = sabba.Problem(noisy, [(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=5)
        >>> tally = result.diagnostics.provider["f1"]
        >>> tally.held == tally.tested > 0
        True
    """

    tested: int
    held: int


@dataclass(frozen=True)
class Level:
    """What one model of a ladder, or one level of a solver, cost and told.

    Attributes:
        name: Such as "model 0 (rough)", "level 2" or "up to step 50".
        cost: All that it cost.
        designs: The number of designs that it answered for.
        explained: For a level that gives no bound, the share of each output's true variance that a
            straight line through the level's values explains. Empty where that cannot be told.

    Examples:
        >>> import numpy as np
        >>> import sabba
        >>> mesh = sabba.Discretized(lambda x, level: np.r_[x, -x] + 4.0**-level)
        >>> study = sabba.Study(sabba.Problem(mesh, [(0, 1)], 2), strategy="recursive", atol=0.5)
        >>> _ = study.evaluate([0.5])
        >>> [(level.name, level.cost) for level in study.result().diagnostics.levels]
        [('level 0', 1.0), ('level 1', 4.0), ('level 2', 16.0)]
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

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=5)
        >>> result.diagnostics.failures, result.diagnostics.notices
        ((), ())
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
