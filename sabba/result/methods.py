"""The records that users hold, with their methods: views, and runs of the simulator."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Box
from fidelity.labels import in_order
from sabba.result.front_rows import has_curve
from sabba.result.records import DesignRecord, ResultRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Design(DesignRecord):
    """One design that was run on the simulator, as `Result.realize` gives it.

    Printing it shows everything by name.

    Attributes:
        x: (variables,) the design.
        values: (m,) its objectives, whose truth lies in ``values ± errors``.
        errors: (m,) the half-widths of their boxes.
        limited: Its limited outputs, by name.
        recorded: Its recorded outputs, by name.
        cost: What finding and measuring it cost.
        schema: The names, bounds and directions of the variables and outputs.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
        >>> design = sabba.robbo(problem, rtol=0.1, seed=0).realize([0.5, 0.5])
        >>> design.values.round(2), design.errors
        (array([0.5, 0.5]), array([0., 0.]))
    """

    def __repr__(self) -> str:
        from sabba.result.views.tables import design_as_text

        return design_as_text(self)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Knee(Design):
    """The balanced choice. It is a `Design`, with these further fields.

    Attributes:
        weights: (m,) the weights of the sum of the objectives that it minimises.
        mcf: The largest ratio between the objectives' rates of change with the weights, which is
            least here. NaN where it has no meaning.
        distinct: False when the front is straight or concave, and for a result of `optimize` with
            four or more objectives.
        message: What the design is instead, if it is not distinct.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], 2)
        >>> found = sabba.knee(problem)
        >>> found.x.round(3), found.weights.round(3), found.distinct
        (array([1.]), array([0.5, 0.5]), True)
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
        status: Why the run stopped.
        message: The same in words, and what to do next.
        x: (k, variables) the reported designs.
        values: (k, m) their objectives, whose truth lies in ``values ± errors``.
        errors: (k, m) the half-widths of their boxes.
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
        realizer: What runs the simulator for `realize` and `knee`; `None` without a simulator.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=5)
        >>> result.x.shape, result.values.shape, result.cost
        ((5, 1), (5, 2), 5.0)
    """

    realizer: Realizer | None = None

    def realize(self, point: ArrayLike) -> Design:
        """Find a design for a point chosen on `front.estimate`, and run it on the simulator.

        With four or more objectives there is no estimate, and `point` is any wish for them. The
        design is the one that falls least short of it in its worst objective, in tolerances.

        Args:
            point: A value for each objective, in order or by name.

        Returns:
            The design, with its measured objectives.

        Raises:
            ValueError: The point lies off the front, or the result has no simulator.
            SimulationError: The simulator gave no usable design.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> sabba.robbo(problem, rtol=0.1, seed=0).realize({"f1": 0.3, "f2": 0.7}).x.round(2)
            array([0.3])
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
        """The balanced choice on this front, run on the simulator.

        Returns:
            The design, with its measured objectives, and whether it is a distinct knee.

        Raises:
            ValueError: The result has no front, or no simulator.
            SimulationError: The simulator gave no usable design.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], 2)
            >>> sabba.robbo(problem, rtol=0.1, seed=0).knee().x.round(2)
            array([1.])
        """
        return self._live("knee").knee(self)

    def predict(self, x: ArrayLike | Mapping[str, Any] | DataFrame) -> Box:
        """The outputs of any designs within the bounds. Nothing is simulated.

        The first call fits a Gaussian process to each output, which takes seconds. Its boxes are
        widened until they hold the run's own designs, each left out in turn.

        Args:
            x: Designs (n, variables), or one design. A DataFrame or a dict is matched by name, and
                gives each `Choice` by its value.

        Returns:
            A `Box` of shape (n, outputs), in your units and signs: the objectives, then the
            limited outputs. An error is infinite where the run's designs tell nothing.

        Raises:
            ValueError: A design is out of bounds, or the run measured none.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], (x[0] - 3) ** 2), {"gap": (0, 3)}, 2)
            >>> result = sabba.robbo(problem, rtol=0.1, seed=0)
            >>> box = result.predict({"gap": [1, 2]})
            >>> box.center.round(2).tolist(), bool(box.error.max() < 0.1)
            ([[1.0, 4.0], [2.0, 1.0]], True)
        """
        from sabba.result.predictor import predictor_of

        return predictor_of(self).predict(x)

    def importance(self) -> DataFrame:
        """How much each variable matters to each output, over the whole bounds.

        Returns:
            A table, variables by outputs, of the total Sobol' indices of `predict`: the share of
            an output's variance that involves the variable, alone or with others. A column adds
            up to more than 1 where variables interact.

        Raises:
            ValueError: A variable has no bounds, or the designs tell too little of them.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], x[1] - 2 * x[0]), [(0, 1)] * 2, 2)
            >>> sabba.robbo(problem, rtol=0.1, seed=0).importance().round(2)
                 f1   f2
            x0  1.0  0.8
            x1  0.0  0.2
        """
        import pandas as pd

        from sabba.result.predictor import predictor_of

        names = list(self.schema.variables.names), list(self.schema.outputs.names)
        return pd.DataFrame(predictor_of(self).importance.copy(), *names)

    def to_frame(self) -> DataFrame:
        """The reported designs as a pandas table.

        Returns:
            One row a design: the variables, each output with its `_error`, the recorded outputs,
            and `measured`.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> list(sabba.robbo(problem, rtol=0.1, seed=0).to_frame())
            ['x0', 'f1', 'f1_error', 'f2', 'f2_error', 'measured']
        """
        from sabba.result.views.tables import to_frame

        return to_frame(self)

    def plot(self, kind: str = "front", *, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw one view of the result. No display is needed, and pyplot is left alone.

        Args:
            kind: The "front"; its objectives in "pairs"; the designs as "parallel" coordinates;
                where they lie in the "variables"; each variable's "importance"; "slices" of each
                output along each variable; the "progress"; or the surrogate's "calibration".
            ax: A Matplotlib axis to draw on, instead of a new figure.
            **options: For "front", "pairs" and "parallel", `knee`: a design to mark, or `False`.
                For "front" and "pairs", `objectives` by name, and `zoom=False` to show every
                design tried. For "parallel", `columns` and `color`; for "variables", `variables`
                and `color`; for "importance" and "slices", `variables` and `outputs`: all by name.
                For "slices", the `design` that they pass through.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> sabba.robbo(problem, rtol=0.1, seed=0).plot(knee=False).axes[0].get_xlabel()
            'f1, lower is better'
        """
        from sabba.result.views.plots import plot

        return plot(self, kind, ax=ax, **options)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML page that works offline, in which the designs can be explored.

        Args:
            path: The file. An earlier page is replaced, and any other file is left alone.

        Returns:
            That path.

        Examples:
            >>> import tempfile
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> result = sabba.robbo(problem, rtol=0.1, seed=0)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     result.report(f"{folder}/front.html").name
            'front.html'
        """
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
