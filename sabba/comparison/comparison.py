"""What `compare` and `sweep` return."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from sabba.checks import one_of
from sabba.comparison import tables
from sabba.comparison.accuracy import Reference
from sabba.comparison.runs import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_AGAINST = ("designs", "cost")


class Comparison:
    """Runs of several strategies or thresholds, over seeds, as `compare` and `sweep` give them.

    Printing it shows the medians.

    Attributes:
        runs (list): Each run's `case`, `seed`, `status`, `message` and `cost`, and its front: `x`,
            `values` and `errors`.
        missing (int): How many runs an interruption left undone.

    Examples:
        >>> import sabba
        >>> from sabba.benchmarks import BNH
        >>> quick = dict(strategies=["nested"], seeds=2, optimizer="random", designs=5)
        >>> found = sabba.compare(BNH.exact(), **quick)
        >>> [run.seed for run in found.runs], found.missing
        ([0, 1], 0)
    """

    def __init__(
        self, runs: list[Run], missing: int, reference: Reference | None, plots: tuple[str, str]
    ) -> None:
        self.runs, self.missing, self._reference = runs, missing, reference
        self._plots = list(plots if reference else plots[:1])

    def to_frame(self) -> DataFrame:
        """Every run, as a table.

        Returns:
            One row a run: `strategy`, `s1`, `s2`, `seed`, `status`, `designs`, those `answered` by
            the surrogate, `cost`, and `saving` over "nested". With a reference, also `hausdorff`,
            `epsilon` and `hypervolume`.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> quick = dict(strategies=["nested"], seeds=2, optimizer="random", designs=5)
            >>> sabba.compare(BNH.exact(), **quick).to_frame()["cost"].tolist()
            [5.0, 5.0]
        """
        return tables.frame(tables.run_rows(self.runs, self._reference))

    def summary(self) -> DataFrame:
        """The medians over the seeds, without the runs that failed.

        Returns:
            One row a strategy and its thresholds: the count of `runs` and of those `finished`, and
            the figures of `to_frame`, each with its quartiles as `_low` and `_high`.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> quick = dict(strategies=["nested"], seeds=2, optimizer="random", designs=5)
            >>> sabba.compare(BNH.exact(), **quick).summary()[["strategy", "runs", "cost"]]
              strategy  runs  cost
            0   nested     2   5.0
        """
        return tables.frame(tables.summary_rows(self.runs, self._reference))

    def curves(self, against: str = "designs") -> DataFrame:
        """Medians and quartiles along the runs.

        Args:
            against: "designs" gives cost against them. "cost" gives accuracy against it, and needs
                a reference.

        Returns:
            For each strategy and its thresholds, one row for each point of the curve.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> quick = dict(strategies=["nested"], seeds=2, optimizer="random", designs=3)
            >>> sabba.compare(BNH.exact(), **quick).curves()["cost"].tolist()
            [0.0, 1.0, 2.0, 3.0]
        """
        one_of("against", against, _AGAINST)
        if against == "cost" and self._reference is None:
            raise ValueError("accuracy against cost needs a known front; give reference=")
        return tables.frame(tables.curve_rows(self.runs, self._reference, against))

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw cost and, with a reference, accuracy; or one kind of plot.

        Args:
            kind: "designs" and "thresholds" show cost against those. "hausdorff", "epsilon" and
                "hypervolume" show accuracy against cost along the runs. "trade-off" shows each
                case's final epsilon against its cost.
            ax: A Matplotlib axis to draw on, instead of a new figure.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> quick = dict(strategies=["nested"], seeds=2, optimizer="random", designs=5)
            >>> len(sabba.compare(BNH.exact(), **quick).plot("designs").axes)
            1
        """
        from sabba.comparison.plots import plot

        return plot(self.runs, self._reference, self._plots if kind is None else [kind], ax)

    def __repr__(self) -> str:
        return tables.as_text(self.runs, self._reference, self.missing)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
