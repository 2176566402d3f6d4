"""How the columns of a simulated array become outputs, for the providers that sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fidelity.box import Array, Indices, Mask
from fidelity.intervals import Bound
from fidelity.labels import find, has_labelled_rows, in_order, labelled, one_row, order
from fidelity.options import Key, by_position, exact_mask, output_keys, output_ranges
from fidelity.provider import OutputError, Request, SimulationError
from fidelity.recording import Names, parted, recorded_columns
from fidelity.returned import as_numbers, label, listing
from fidelity.statistics import FEWEST_REPLICATIONS, Mean, RangedMean, Statistic

# Differences up to this share of a value's size are rounding.
_ROUNDING = 1e-12
# An output whose error is within this part of its target keeps only the second part of its share of
# the miss probability. The rest goes to the outputs that set the number of replications.
EASY, _KEPT = 0.7, 0.1
# A vectorized simulator is not split finer: a transposed array must differ from a right one.
SMALLEST_PIECE = 8


@dataclass(frozen=True, eq=False)
class Group:
    """The outputs that share a statistic, and so are bounded together, and their columns."""

    statistic: Statistic
    outputs: Indices
    columns: Indices


class Boxes(NamedTuple):
    """Per output: the box, the range of its replications, and its miss probability."""

    bound: Bound
    spread: Array
    shares: Array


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
        shares: Array | None = None,
    ) -> Boxes:
        """Those of all outputs, from each group's extremes and its `bound`.

        Unless the `shares` are given, they go by widths alone, as the stopping does.
        """
        count = len(self.exact)
        known = np.zeros(count) if request.spread is None else np.asarray(request.spread, float)
        known = np.where(self.exact, 0.0, known)
        spread = np.zeros(count)
        for group, (low, high) in zip(self.groups, ends, strict=True):
            at = group.outputs
            varies = high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))
            for j in np.flatnonzero(varies & self.exact[at]):
                raise OutputError(
                    f"{label(self.names, at[j])} is declared exact, but its replications differ "
                    f"by {high[j] - low[j]:g}; take it out of `exact`"
                )
            spread[at] = high - low

        @cache
        def at_share(share: float) -> Array:
            box = np.zeros((3, count))
            for i, group in enumerate(self.groups):
                box[:, group.outputs] = bound(i, share, np.maximum(spread, known)[group.outputs])
            box[1:, self.exact] = 0.0
            return box

        if shares is None:
            shares = self._shares(request, lambda share: at_share(share)[1])
        box = np.transpose([at_share(share)[:, j] for j, share in enumerate(shares.tolist())])
        return Boxes(Bound(*box), np.where(self.exact, 0.0, spread), shares)

    def _shares(self, request: Request, error_at: Callable[[float], Array]) -> Array:
        """Equal, unless some outputs are easily within their targets and others are not."""
        count, share = len(self.exact), self.share(request.alpha)
        target = np.broadcast_to(np.inf if request.target is None else request.target, count)
        easy = ~self.exact & (error_at(share) <= EASY * target)
        if not (np.isfinite(target[~self.exact]).all() and 0 < easy.sum() < (~self.exact).sum()):
            return np.full(count, share)
        easy &= error_at(_KEPT * share) <= target
        more = share * (1 + (1 - _KEPT) * easy.sum() / (~easy & ~self.exact).sum())
        return np.where(easy, _KEPT * share, more)

    def _refuse(
        self, group: Group, values: Array, bad: Mask, kind: type[Exception], advice: str
    ) -> None:
        for j, i in np.argwhere(bad)[:1]:
            name = label(self.names, group.outputs[j])
            raise kind(f"{name} is {values[j, i]} in a replication{advice}")


class Declarations:
    """The options `statistics`, `exact` and `ranges`, before the outputs are known.

    Under `statistics`, the simulated columns keep their order. Those that are wanted by label are
    repeated after the last one, where negative positions reach them whatever the width.
    """

    def __init__(
        self,
        statistics: Iterable[Statistic] | Mapping[Any, Statistic] | None,
        exact: Iterable[Key] | Key | None,
        ranges: Mapping[Any, tuple[float, float]] | None,
    ) -> None:
        self._statistics = _statistics(statistics)
        self._exact, self._ranges = output_keys("exact", exact), output_ranges(ranges)
        self._for_each = not isinstance(statistics, Mapping)
        columns = [statistic.column for statistic in self._statistics.values()]
        self._labels = list(dict.fromkeys(c for c in columns if isinstance(c, str)))
        self._least_columns = 1 + max((c for c in columns if not isinstance(c, str)), default=0)
        self._layouts: dict[tuple[tuple[str, ...], int], Layout] = {}

    def count(self, names: tuple[str, ...]) -> int:
        """The number of outputs, or 0 if only the simulator can tell."""
        return len(names) or len(self._statistics)

    def statistics(self, names: tuple[str, ...], count: int) -> list[Statistic]:
        """The statistic of each of `count` outputs: its mean, where none is given."""
        chosen = self._chosen(names, count)
        return [chosen.get(j) or Mean(j) for j in range(count)]

    def fewest(self, request: Request) -> int:
        if not self._statistics:
            return FEWEST_REPLICATIONS
        return self.layout(request.outputs).fewest(request.alpha)

    def layout(self, names: tuple[str, ...], columns: int = 0) -> Layout:
        key = (tuple(names), self.count(names) or columns)
        if key not in self._layouts:
            self._layouts[key] = self._resolve(*key)
        return self._layouts[key]

    def parted(
        self, returned: Any, source: str, names: Names, record: Names, n: int | None = None
    ) -> tuple[Any, Array]:
        """What to pass to `rows`, or without `n` to `stacked`, and the recorded columns."""
        if self._statistics:
            return returned, recorded_columns(returned, source, record, n)
        return parted(returned, source, names, record, n)

    def without_recorded(
        self, each: Iterable[Any], source: str, names: Names, record: Names, kept: list[Array]
    ) -> Iterator[Any]:
        """`parted` on rows that come one by one. The recorded columns are added to `kept`."""
        for returned in each:
            rest, recorded = self.parted(returned, source, names, record)
            kept.append(recorded[None])
            yield rest

    def rows(
        self, returned: Any, n: int, source: str, names: tuple[str, ...], columns: int = 0
    ) -> Array:
        """What the simulator `returned` as (n, columns), if it has that form."""
        # The labels of a Series number its replications.
        series = hasattr(returned, "iloc") and returned.ndim == 1
        plain = returned if series else in_order(returned, self._sorted_by(names), source)
        rows, columns = as_numbers(plain, source), self._own_width(names, columns)
        if rows.ndim == 0 and not np.isfinite(rows):
            raise SimulationError(f"{source} returned {rows}")
        shape, rows = rows.shape, rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim == 2 and len(rows) == n and self._fits(rows.shape[1], names, columns):
            return self._extended(rows, None if series else returned, source, names)
        turned = len(shape) == 2 and shape[1] == n and self._fits(shape[0], names, columns)
        raise OutputError(
            f"expected {source} to return {n} rows, each of {self._wanted(names, columns)}; got "
            f"shape {shape}{'. It looks transposed: use np.column_stack' if turned else ''}"
        )

    def stacked(
        self, each: Iterable[Any], source: str, names: tuple[str, ...], columns: int = 0
    ) -> Array:
        """Rows that the simulator returns one by one, as (n, columns). A bad one stops it."""
        rows, columns = [], self._own_width(names, columns)
        for returned in each:
            plain = one_row(returned, self._sorted_by(names), source)
            row = np.atleast_1d(as_numbers(plain, source))
            if row.shape == (1,) and not np.isfinite(row[0]):
                raise SimulationError(f"{source} returned {row[0]}")
            if row.ndim > 1 or not self._fits(len(row), names, columns):
                wanted = self._wanted(names, columns)
                raise OutputError(f"expected {source} to return {wanted}; got shape {row.shape}")
            rows.append(self._extended(row, returned, source, names))
            columns = len(row)
        return np.array(rows)

    def _sorted_by(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return () if self._statistics else names

    def _chosen(self, names: tuple[str, ...], count: int) -> dict[int, Statistic]:
        return by_position("statistics", self._statistics.items(), names, count)

    def _defaults(self, names: tuple[str, ...]) -> list[str]:
        """The outputs that `statistics` leaves out."""
        if not 0 < len(self._statistics) < len(names):
            return []
        chosen = self._chosen(names, len(names))
        return [name for j, name in enumerate(names) if j not in chosen]

    def _own_width(self, names: tuple[str, ...], columns: int) -> int:
        return columns and columns - len(self._labels) - len(self._defaults(names))

    def _extended(self, rows: Array, returned: Any, source: str, names: tuple[str, ...]) -> Array:
        """`rows` (..., columns), followed by those that are wanted by label or by default."""
        defaults = self._defaults(names)
        if not self._labels and not defaults:
            return rows
        if has_labelled_rows(returned):
            each = zip(rows, returned, strict=True)
            return np.array([self._extended(row, one, source, names) for row, one in each])
        labels, places = (labelled(returned) or ([], []))[0], []
        for wanted in self._labels:
            if (at := find(wanted, labels, self._labels, source)) is None:
                has = f"the labels {', '.join(map(str, labels))}" if labels else "no labels"
                raise OutputError(
                    f"`statistics` refers to the column {wanted!r}, but what {source} returns has "
                    f"{has}; return it under that label, or give its position"
                )
            places.append(at)
        for name in defaults:
            if (at := find(name, labels, names, source)) is None:
                at = names.index(name)
                order(labels, names, source)  # Raises if the labels contradict that position.
                if at >= rows.shape[-1] or (labels and labels[at] in self._labels):
                    raise OutputError(
                        f"{source} returns no column for {label(names, at)}; return it under that "
                        "label, or give it a statistic"
                    )
            places.append(at)
        return np.concatenate([rows, rows[..., places]], axis=-1)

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
        if self._statistics and self._for_each and len(self._statistics) != count:
            raise OutputError(
                f"expected {count} statistics, one for each output{listing(names)}, or a dict of "
                f"some by name; got {len(self._statistics)}"
            )
        statistics, defaults = self.statistics(names, count), self._defaults(names)
        columns = [
            self._labels.index(s.column) - len(self._labels) - len(defaults)
            if isinstance(s.column, str)
            else s.column
            for s in statistics
        ]
        for i, name in enumerate(defaults):
            columns[names.index(name)] = i - len(defaults)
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
            Group(statistic, np.array(at), np.array([columns[j] for j in at]))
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
