"""What `compare` and `sweep` return."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from sabba.checks import suggestion
from sabba.comparison import tables
from sabba.comparison.accuracy import Reference
from sabba.comparison.runs import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_AGAINST = ("designs", "cost")


class Comparison:
    """Runs of several strategies or thresholds, over seeds.

    Attributes:
        runs: Each run's `case`, `seed`, `status`, `message` and `cost`, and its front: `x`,
            `values` and `errors`.
        missing: How many runs an interruption left undone.
    """

    def __init__(
        self, runs: list[Run], missing: int, reference: Reference | None, plots: tuple[str, str]
    ) -> None:
        self.runs, self.missing, self._reference = runs, missing, reference
        self._plots = list(plots if reference else plots[:1])

    def to_frame(self) -> DataFrame:
        """One row a run: its cost, its saving over "nested", and its accuracy if that is known."""
        return tables.frame(tables.run_rows(self.runs, self._reference))

    def summary(self) -> DataFrame:
        """One row a strategy and its thresholds: medians, with `_low` and `_high` quartiles."""
        return tables.frame(tables.summary_rows(self.runs, self._reference))

    def curves(self, against: str = "designs") -> DataFrame:
        """Medians and quartiles along the runs: cost against "designs", accuracy against "cost"."""
        if not isinstance(against, str) or against not in _AGAINST:
            raise ValueError(f"against is {against!r}; {suggestion(against, _AGAINST)}")
        if against == "cost" and self._reference is None:
            raise ValueError("accuracy against cost needs a known front; give reference=")
        return tables.frame(tables.curve_rows(self.runs, self._reference, against))

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw cost and, with a reference, accuracy; or one `kind` of plot.

        "designs" and "thresholds" show cost against those. "hausdorff", "epsilon" and
        "hypervolume" show accuracy against cost along the runs. "trade-off" shows each case's
        final epsilon against its cost.
        """
        from sabba.comparison.plots import plot

        return plot(self.runs, self._reference, self._plots if kind is None else [kind], ax)

    def __repr__(self) -> str:
        return tables.as_text(self.runs, self._reference, self.missing)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
