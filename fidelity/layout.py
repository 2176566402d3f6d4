"""How the columns of a simulated array become outputs, for the providers that sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fidelity.box import Array, Indices, Mask
from fidelity.intervals import Bound
from fidelity.options import Key, by_position, exact_mask, output_keys, output_ranges
from fidelity.provider import OutputError, Request, SimulationError
from fidelity.returned import as_numbers, label, listing
from fidelity.statistics import FEWEST_REPLICATIONS, Mean, RangedMean, Statistic

# Differences up to this share of a value's size are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Group:
    """The outputs that share a statistic, and so are bounded together, and their columns."""

    statistic: Statistic
    outputs: Indices
    columns: Indices


@dataclass(frozen=True, eq=False)
class Layout:
    """The declarations of a provider, resolved for one list of outputs."""

    names: tuple[str, ...]
    groups: tuple[Group, ...]
    exact: Mask

    def share(self, alpha: float) -> float:
        """The miss probability of each output that can be wrong."""
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1; got {alpha!r}")
        return alpha / max(int((~self.exact).sum()), 1)

    def fewest(self, alpha: float) -> int:
        share = self.share(alpha)
        needs = (g.statistic.fewest(share) for g in self.groups if not self.exact[g.outputs].all())
        return max(needs, default=FEWEST_REPLICATIONS)

    def observe(self, rows: Array) -> list[Array]:
        """For each group, its quantities (outputs of the group, n) in the simulated `rows`."""
        observed = []
        for group in self.groups:
            values, statistic = np.ascontiguousarray(rows.T[group.columns]), group.statistic
            if not np.isfinite(values).all():
                self._refuse(group, values, ~np.isfinite(values), SimulationError, "")
            if isinstance(statistic, RangedMean):
                low, high = statistic.low, statistic.high
                slack = _ROUNDING * max(abs(low), abs(high))
                outside = (values < low - slack) | (values > high + slack)
                advice = f", outside its declared range ({low}, {high}); correct `ranges`"
                self._refuse(group, values, outside, OutputError, advice)
            observed.append(statistic.observe(values))
        return observed

    def used(self, rows: Array) -> Array:
        """`rows`, with zeros in the columns that no output is computed from."""
        kept = np.zeros_like(rows)
        for group in self.groups:
            kept[:, group.columns] = rows[:, group.columns]
        return kept

    def bounds(
        self,
        request: Request,
        ends: Sequence[tuple[Array, Array]],
        bound: Callable[[int, float, Array], Bound],
    ) -> tuple[Bound, Array]:
        """The box and spread of all outputs, from each group's extremes and its `bound`."""
        count, share = len(self.exact), self.share(request.alpha)
        known = np.zeros(count) if request.spread is None else np.asarray(request.spread, float)
        known = np.where(self.exact, 0.0, known)
        box, spread = np.zeros((3, count)), np.zeros(count)
        for i, (group, (low, high)) in enumerate(zip(self.groups, ends, strict=True)):
            at = group.outputs
            varies = high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))
            for j in np.flatnonzero(varies & self.exact[at]):
                raise OutputError(
                    f"{label(self.names, at[j])} is declared exact, but its replications differ "
                    f"by {high[j] - low[j]:g}; take it out of `exact`"
                )
            spread[at] = high - low
            box[:, at] = bound(i, share, np.maximum(high - low, known[at]))
        box[1:, self.exact] = spread[self.exact] = 0.0
        return Bound(*box), spread

    def _refuse(
        self, group: Group, values: Array, bad: Mask, kind: type[Exception], advice: str
    ) -> None:
        for j, i in np.argwhere(bad)[:1]:
            name = label(self.names, group.outputs[j])
            raise kind(f"{name} is {values[j, i]} in a replication{advice}")


class Declarations:
    """The options `statistics`, `exact` and `ranges`, before the outputs are known."""

    def __init__(
        self,
        statistics: Iterable[Statistic] | Mapping[Any, Statistic] | None,
        exact: Iterable[Key] | Key | None,
        ranges: Mapping[Any, tuple[float, float]] | None,
    ) -> None:
        self._statistics = _statistics(statistics)
        self._exact, self._ranges = output_keys("exact", exact), output_ranges(ranges)
        self._least_columns = 1 + max((s.column for s in self._statistics.values()), default=0)
        self._layouts: dict[tuple[tuple[str, ...], int], Layout] = {}

    def count(self, names: tuple[str, ...]) -> int:
        """The number of outputs, or 0 if only the simulator can tell."""
        return len(self._statistics) or len(names)

    def fewest(self, request: Request) -> int:
        if not self._statistics:
            return FEWEST_REPLICATIONS
        return self.layout(request.outputs).fewest(request.alpha)

    def layout(self, names: tuple[str, ...], columns: int = 0) -> Layout:
        key = (tuple(names), self.count(names) or columns)
        if key not in self._layouts:
            self._layouts[key] = self._resolve(*key)
        return self._layouts[key]

    def rows(
        self, returned: Any, n: int, source: str, names: tuple[str, ...], columns: int = 0
    ) -> Array:
        """What the simulator `returned` as (n, columns), if it has that form."""
        rows = as_numbers(returned, source)
        if rows.ndim == 0 and not np.isfinite(rows):
            raise SimulationError(f"{source} returned {rows}")
        shape, rows = rows.shape, rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim == 2 and len(rows) == n and self._fits(rows.shape[1], names, columns):
            return rows
        turned = len(shape) == 2 and shape[1] == n and self._fits(shape[0], names, columns)
        raise OutputError(
            f"expected {source} to return {n} rows, each of {self._wanted(names, columns)}; got "
            f"shape {shape}{'. It looks transposed: use np.column_stack' if turned else ''}"
        )

    def stacked(
        self, each: Iterable[Any], source: str, names: tuple[str, ...], columns: int = 0
    ) -> Array:
        """Rows that the simulator returns one by one, as (n, columns). A bad one stops it."""
        rows = []
        for returned in each:
            row = np.atleast_1d(as_numbers(returned, source))
            if row.shape == (1,) and not np.isfinite(row[0]):
                raise SimulationError(f"{source} returned {row[0]}")
            if row.ndim > 1 or not self._fits(len(row), names, columns):
                wanted = self._wanted(names, columns)
                raise OutputError(f"expected {source} to return {wanted}; got shape {row.shape}")
            rows.append(row)
            columns = len(row)
        return np.array(rows)

    def _fits(self, width: int, names: tuple[str, ...], columns: int) -> bool:
        fixed = columns if self._statistics else len(names) or columns
        return width == fixed if fixed else width >= self._least_columns

    def _wanted(self, names: tuple[str, ...], columns: int) -> str:
        if names and not self._statistics:
            return f"{len(names)} numbers{listing(names)}"
        if columns:
            return f"{columns} numbers, as before"
        if self._statistics:
            return f"at least {self._least_columns} numbers, which `statistics` refers to"
        return "one number for each output"

    def _resolve(self, names: tuple[str, ...], count: int) -> Layout:
        if names and count != len(names):
            raise OutputError(
                f"expected {len(names)} statistics, one for each output{listing(names)}; "
                f"got {count}"
            )
        chosen = by_position("statistics", self._statistics.items(), names, count)
        statistics = [chosen.get(j) or Mean(j) for j in range(count)]
        exact = exact_mask(self._exact, names, count)
        for j, (low, high) in by_position("ranges", self._ranges.items(), names, count).items():
            if not isinstance(statistics[j], Mean):
                raise OutputError(
                    f"ranges serves only means, and {label(names, j)} is {statistics[j]}; "
                    "take it out of `ranges`"
                )
            statistics[j] = RangedMean(statistics[j].column, low, high)
        alike: dict[Statistic, list[int]] = {}
        for j, statistic in enumerate(statistics):
            alike.setdefault(replace(statistic, column=0), []).append(j)
        groups = tuple(
            Group(statistic, np.array(at), np.array([statistics[j].column for j in at]))
            for statistic, at in alike.items()
        )
        return Layout(names, groups, exact)


def _statistics(given: Any) -> dict[Key, Statistic]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        found = dict(zip(output_keys("statistics", given), given.values(), strict=True))
    else:
        found = dict(enumerate(given if isinstance(given, Iterable) else [given]))
    if not found or not all(isinstance(statistic, Statistic) for statistic in found.values()):
        raise TypeError(
            "statistics must have one of Mean, Std, Quantile, Probability or CVaR for each "
            f"output, such as [Mean(0), Std(0)]; got {given!r}"
        )
    return found
