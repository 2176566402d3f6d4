"""What a run returns. Everything here is in the user's units and signs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fidelity.box import Array, Mask
from sabba.problem import Schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Status(StrEnum):
    """Why a run stopped. Only "converged" carries the promise."""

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
    """

    estimate: Array
    optimistic: Array
    pessimistic: Array
    gaps: Mask

    @classmethod
    def empty(cls, m: int) -> Front:
        return cls(np.empty((0, m)), np.empty((0, m)), np.empty((0, m)), np.empty(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Limited:
    """One limited output: its values and their errors, one for each design."""

    values: Array
    errors: Array


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """One design, run on the simulator for `cost`: its objectives lie in ``values ± errors``."""

    x: Array
    values: Array
    errors: Array
    limited: Mapping[str, Limited] = field(default_factory=dict)
    cost: float = 0.0
    schema: Schema = field(kw_only=True)

    def __repr__(self) -> str:
        from sabba.views.tables import design_as_text

        return design_as_text(self)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Knee(Design):
    """The balanced choice: the design at `weights`, where the maximal change `mcf` is least.

    `distinct` is false when the front is straight or concave, and `message` then says so.
    """

    weights: Array
    mcf: float
    distinct: bool = True
    message: str = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.message}".rstrip()


@dataclass(frozen=True, eq=False)
class Designs:
    """Every design of a run. `values` and `errors` (n, outputs) include the limited outputs.

    `fate` is "reported", "kept" (no box dominates it), "dropped" (dominated), "infeasible" or
    "failed" (its values are NaN). `measured` is false where the surrogate answered.
    """

    x: Array
    values: Array
    errors: Array
    cost: Array
    measured: Mask
    fate: NDArray[np.str_]


@dataclass(frozen=True)
class Step:
    """Progress after one step. `gap` is the distance to the promise: at most 1 once it stands."""

    cost: float
    designs: int
    gap: float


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


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Evidence on whether the error bounds can be trusted.

    Attributes:
        surrogate: Per output, the surrogate's boxes against values measured afterwards.
        provider: Per output, the provider's coarse boxes against its finer ones.
        residuals: (tests, outputs) errors of the surrogate's predictions, in standard deviations.
        failures: Every failed attempt, with its reason.
        notices: What the user should know about this run.
    """

    surrogate: Mapping[str, Tally] = field(default_factory=dict)
    provider: Mapping[str, Tally] = field(default_factory=dict)
    residuals: Array = field(default_factory=lambda: np.empty((0, 0)))
    failures: tuple[FailedEvaluation, ...] = ()
    notices: tuple[str, ...] = ()


class Realizer(Protocol):
    """The live part of a result, which can still run the simulator."""

    def realize(self, result: Result, point: Array) -> Design: ...

    def knee(self, result: Result) -> Knee: ...


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The designs of a run, with their error bars, and the front between them.

    Attributes:
        status, message: Why the run stopped, and what to do next.
        x, values, errors: The reported designs (k, variables) and their objectives (k, m).
        measured: (k,) false where a row is the surrogate's box.
        limited: The limited outputs of the reported designs, by name.
        cost: All that was spent, in the provider's units.
        tolerance: The tolerance per objective, in its units.
        margins: Per limit, the margin by which a design must meet it to be surely covered.
        front: The estimated front and the band around it.
        history: Cost and progress, step by step.
        designs: Every design that the run looked at, where the method keeps them.
        diagnostics: Failures, notices, and how often the error bounds held.
        settings: The method and the options needed to repeat the run, as plain data.
        schema: The names, bounds and directions of the variables and outputs.
    """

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
    margins: Mapping[str, float] = field(default_factory=dict)
    history: tuple[Step, ...] = ()
    designs: Designs | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    settings: Mapping[str, Any] = field(default_factory=dict)
    realizer: Realizer | None = None

    def realize(self, point: ArrayLike) -> Design:
        """Find a design for a point chosen on `front.estimate`, and run it on the simulator."""
        m = self.schema.outputs.m
        try:
            chosen = np.array(point, dtype=float).reshape(m)
        except (TypeError, ValueError):
            chosen = np.full(m, np.nan)
        if not np.isfinite(chosen).all():
            raise ValueError(
                f"point must be {m} finite numbers, such as a row of front.estimate; "
                f"got {repr(point)[:200]}"
            )
        return self._live("realize").realize(self, chosen)

    def knee(self) -> Knee:
        """The balanced choice on this front, run on the simulator."""
        return self._live("knee").knee(self)

    def to_frame(self) -> DataFrame:
        """The reported designs as a table: variables, outputs and their errors."""
        from sabba.views.tables import to_frame

        return to_frame(self)

    def plot(self, kind: str = "front", *, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the "front", the "variables", the "progress" or the surrogate's "calibration"."""
        from sabba.views.plots import plot

        return plot(self, kind, ax=ax, **options)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML file that works offline, and return its path."""
        from sabba.views.report import write_report

        return write_report(self, path)

    def __repr__(self) -> str:
        from sabba.views.tables import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from sabba.views.tables import as_html

        return as_html(self)

    def _live(self, action: str) -> Realizer:
        if len(self.x) == 0:
            raise ValueError(f"{action} needs a front, and this run has none: {self.message}")
        if self.realizer is None:
            raise ValueError(f"{action} runs the simulator; use sabba.load(path, problem)")
        return self.realizer
