"""The records that users hold, with their methods: views, and runs of the simulator."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fidelity.labels import in_order
from sabba.result.front_rows import has_curve
from sabba.result.records import DesignRecord, ResultRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Design(DesignRecord):
    """One design, run on the simulator for `cost`: its objectives lie in ``values ± errors``."""

    def __repr__(self) -> str:
        from sabba.result.views.tables import design_as_text

        return design_as_text(self)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Knee(Design):
    """The balanced choice: the design at `weights`, where the maximal change `mcf` is least.

    `distinct` is false when the front is straight or concave, or has four or more objectives.
    `message` then says what the design is instead.
    """

    weights: Array
    mcf: float
    distinct: bool = True
    message: str = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.message}".rstrip()


class Realizer(Protocol):
    """The live part of a result, which can still run the simulator."""

    def realize(self, result: Result, point: Array) -> Design: ...

    def knee(self, result: Result) -> Knee: ...


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ResultRecord):
    """The designs of a run, with their error bars, and the front between them.

    Attributes:
        status, message: Why the run stopped, and what to do next.
        x, values, errors: The reported designs (k, variables) and their objectives (k, m).
        measured: (k,) false where a row is the surrogate's box.
        limited: The limited outputs of the reported designs, by name.
        recorded: Their recorded outputs (k,), by name. These have no error bound.
        cost: All that was spent, in the provider's units.
        tolerance: The tolerance per objective, in its units.
        achieved: The tolerance (m,) at which the whole promise holds, whatever the status. It is
            infinite where none does.
        margins: Per limit, the margin by which a design must meet it to be surely covered.
        front: The estimated front and the band around it.
        history: Cost and progress, step by step.
        designs: Every design that the run looked at, where the method keeps them.
        diagnostics: Failures, notices, and how often the error bounds held.
        settings: The method and the options needed to repeat the run, as plain data.
        schema: The names, bounds and directions of the variables and outputs.
    """

    realizer: Realizer | None = None

    def realize(self, point: ArrayLike) -> Design:
        """Find a design for a point chosen on `front.estimate`, and run it on the simulator.

        With four or more objectives there is no estimate, and `point` is any wish for them. The
        design is the one that falls least short of it in its worst objective, in tolerances.
        """
        m = self.schema.outputs.m
        point = in_order(point, self.schema.outputs.objectives, "point", ValueError)
        try:
            chosen = np.array(point, dtype=float).reshape(m)
        except (TypeError, ValueError):
            chosen = np.full(m, np.nan)
        if not np.isfinite(chosen).all():
            rows = "front.estimate" if has_curve(self) else "values"
            raise ValueError(
                f"point must be {m} finite numbers, such as a row of {rows}; "
                f"got {repr(point)[:200]}"
            )
        return self._live("realize").realize(self, chosen)

    def knee(self) -> Knee:
        """The balanced choice on this front, run on the simulator."""
        return self._live("knee").knee(self)

    def to_frame(self) -> DataFrame:
        """The reported designs as a table: variables, outputs and their errors."""
        from sabba.result.views.tables import to_frame

        return to_frame(self)

    def plot(self, kind: str = "front", *, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the "front", the "variables", the "progress" or the surrogate's "calibration"."""
        from sabba.result.views.plots import plot

        return plot(self, kind, ax=ax, **options)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML file that works offline, and return its path."""
        from sabba.result.views.report import write_report

        return write_report(self, path)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the simulator out, as a run file does."""
        return vars(self) | {"realizer": None}

    def __copy__(self) -> Result:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Result:
        return replace(Result(**deepcopy(self.__getstate__(), memo)), realizer=self.realizer)

    def __repr__(self) -> str:
        from sabba.result.views.tables import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from sabba.result.views.tables import as_html

        return as_html(self)

    def _live(self, action: str) -> Realizer:
        if len(self.x) == 0:
            raise ValueError(f"{action} needs a front, and this run has none: {self.message}")
        if self.realizer is None:
            raise ValueError(f"{action} runs the simulator; use sabba.load(path, problem)")
        return self.realizer
