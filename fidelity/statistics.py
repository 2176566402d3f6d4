"""Statistics of a simulated quantity, each with a box.

Every method works on k quantities at once. `spread` (k,) is the widest range of single replications
known for each, at this design or another: the size that an event not seen yet is taken to have.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from math import ceil, log
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import betainc

from fidelity.box import Array
from fidelity.controls import FAIR_FIT
from fidelity.intervals import (
    FEW_EVENTS,
    Bound,
    binomial_error,
    long_tail_factor,
    multiplier,
    ranged_error,
    safe_rank,
    unseen,
)
from fidelity.provider import OutputError
from fidelity.returned import require_count
from fidelity.sample import Sample
from fidelity.sequences import sequences_mean

# Fewer replications than this give no usable variance.
FEWEST_REPLICATIONS = 16
# With fewer replications, a deviation is biased by several percent of itself even for mild skew.
_FEWEST_FOR_STD = 32
# A tail mean needs this many replications in the tail.
_FEWEST_IN_TAIL = 16
# Short sequences do not reach far enough to show a tail's shape. A deviation's box grows by this
# over their length, which was set so that lognormal(0, 1) output is covered.
_SHORT_FOR_STD = 6.0


@dataclass(frozen=True)
class Statistic(ABC):
    """One output, computed from a `column` of what is simulated: its position, or its label."""

    column: int | str

    # The highest moment needed, and whether the replications themselves must be kept.
    order: ClassVar[int] = 3
    keeps: ClassVar[bool] = False
    # Whether its `influence` has the true size, and whether its box may borrow from controls. One
    # that holds for any distribution then would not.
    scaled: ClassVar[bool] = True
    borrows: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not (isinstance(self.column, str) and self.column):
            require_count(f"{type(self).__name__}'s column, a position or a label,", self.column, 0)

    def observe(self, values: Array) -> Array:
        """The quantity to remember, from the simulated `values` (k, n)."""
        return values

    def influence(self, values: Array) -> Array:
        """What each observed value (k, n) adds to the error; up to a factor unless `scaled`."""
        return values - values.mean(axis=1, keepdims=True)

    def fewest(self, alpha: float) -> int:
        """The least number of replications that gives a finite box and a fair centre."""
        return FEWEST_REPLICATIONS

    @abstractmethod
    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        """The box from independent replications."""

    @abstractmethod
    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        """The box from `values` (k, sequences, n), where only whole sequences are independent.

        `scores` are the points' normal scores, for statistics that `fidelity.controls` can sharpen.
        """


@dataclass(frozen=True)
class Mean(Statistic):
    """The expected value of a column.

    Args:
        column: The position or the label of a simulated column.

    Examples:
        >>> import numpy as np
        >>> from sabba import Mean, MonteCarlo, Request
        >>> def simulate(x, n, rng):
        ...     return rng.exponential(x[0], size=(n, 1))
        >>> provider = MonteCarlo(simulate, statistics=[Mean(0)])
        >>> estimate = provider.evaluate(Request(x=np.array([2.0]), rng=np.random.default_rng(0)))
        >>> bool(abs(estimate.value[0] - 2) < estimate.error[0])
        True
    """

    borrows: ClassVar[bool] = True

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        n = sample.count
        std = sample.deviation / np.sqrt(n)
        error = std * multiplier(n, sample.standardized(3), alpha)
        floor = _rare(sample) * spread * unseen(n, alpha)
        return Bound(sample.mean, np.maximum(error, floor), _positive(std, spread / n))

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        return sequences_mean(values, alpha, spread, scores)


@dataclass(frozen=True)
class RangedMean(Mean):
    """The expected value of a column known to lie in [low, high]; the option `ranges` makes it."""

    low: float
    high: float

    borrows: ClassVar[bool] = False

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        error = ranged_error(sample, self.low, self.high, alpha)
        std = sample.deviation / np.sqrt(sample.count)
        size = _positive(spread, self.high - self.low)
        return Bound(sample.mean, error, _positive(std, size / sample.count))

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        return sequences_mean(values, alpha, np.full_like(spread, self.high - self.low))


@dataclass(frozen=True)
class Std(Statistic):
    """The standard deviation of a column.

    Args:
        column: The position or the label of a simulated column.

    Examples:
        >>> import numpy as np
        >>> from sabba import Mean, MonteCarlo, Request, Std
        >>> def simulate(x, n, rng):
        ...     return rng.normal(0, x[0], size=(n, 1))
        >>> provider = MonteCarlo(simulate, statistics=[Mean(0), Std(0)])
        >>> estimate = provider.evaluate(Request(x=np.array([2.0]), rng=np.random.default_rng(0)))
        >>> bool(abs(estimate.value[1] - 2) < estimate.error[1])
        True
    """

    order: ClassVar[int] = 6
    borrows: ClassVar[bool] = True

    def influence(self, values: Array) -> Array:
        deviation = _positive(values.std(axis=1, keepdims=True), 1.0)
        return super().influence(super().influence(values) ** 2) / (2 * deviation)

    def fewest(self, alpha: float) -> int:
        return _FEWEST_FOR_STD

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        # The variance is the mean of the squared deviations, which have these moments.
        n, fourth, sixth = sample.count, sample.standardized(4), sample.standardized(6)
        scatter = np.maximum(fourth - (n - 3) / (n - 1), 2 / (n - 1))
        skewness = np.maximum(sixth - 3 * fourth + 2, 0) / scatter**1.5
        relative = np.sqrt(scatter / n) / 2
        # The root of an unbiased variance is low by half its own relative variance.
        value = sample.deviation * (1 + relative**2 / 2)
        error = value * relative * multiplier(n, skewness, alpha) * long_tail_factor(sample, alpha)
        floor = _rare(sample) * spread * np.sqrt(unseen(n, alpha))
        std = _positive(value * relative, spread / np.sqrt(n) / 2)
        return Bound(value, np.maximum(error, floor), std)

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        unit = _positive(spread, 1.0)
        scaled = (values - values[:, :1, :1]) / unit[:, None, None]
        mean = sequences_mean(scaled, alpha, spread / unit, scores)
        squares = sequences_mean(
            (scaled - mean.value[:, None, None]) ** 2, alpha, spread / unit, scores, FAIR_FIT
        )
        # Squares about the estimated mean fall short by its variance.
        value = np.sqrt(np.where(squares.value > 0, squares.value + mean.std**2, 0))
        twice = _positive(2 * value, 1.0)
        error = np.where(value > 0, squares.error / twice, np.sqrt(squares.error))
        error *= 1 + _SHORT_FOR_STD / values.shape[2]
        std = np.where(value > 0, squares.std / twice, np.sqrt(squares.std) / 2)
        return Bound(unit * value, unit * error, unit * std)


@dataclass(frozen=True)
class Probability(Statistic):
    """The probability that a column is strictly `above` a value, strictly `below` one, or both.

    With neither, the column itself marks the event, by 1 or 0.

    Args:
        column: The position or the label of a simulated column.
        above: The value that the column must exceed.
        below: The value that it must stay under.

    Examples:
        >>> import numpy as np
        >>> from sabba import MonteCarlo, Probability, Request
        >>> def simulate(x, n, rng):
        ...     return {"wait": rng.uniform(0, x[0], n)}
        >>> provider = MonteCarlo(simulate, statistics=[Probability("wait", above=3)])
        >>> estimate = provider.evaluate(Request(x=np.array([4.0]), rng=np.random.default_rng(0)))
        >>> bool(abs(estimate.value[0] - 0.25) < estimate.error[0])
        True
    """

    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, end in (("above", self.above), ("below", self.below)):
            if end is not None and not (isinstance(end, Real) and np.isfinite(float(end))):
                raise ValueError(f"Probability's {name} must be a finite number; got {end!r}")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(
                f"no value is both above {self.above} and below {self.below}; for the "
                "probability of lying outside a range, return a column of 1 or 0"
            )

    def observe(self, values: Array) -> Array:
        if self.above is None and self.below is None:
            for other in values[(values != 0) & (values != 1)][:1]:
                raise OutputError(
                    f"expected only 0 and 1 in the column of a Probability; got {other}. Give "
                    "above= or below=, or for a share use Mean with ranges={name: (0, 1)}"
                )
            return values
        above = -np.inf if self.above is None else self.above
        below = np.inf if self.below is None else self.below
        return ((values > above) & (values < below)).astype(float)

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        n = sample.count
        events = np.where(sample.high > 0, sample.at_high, 0).astype(float)
        std = _positive(sample.deviation / np.sqrt(n), 1 / n)
        return Bound(events / n, binomial_error(events, n, alpha), std)

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        value, error, std = sequences_mean(values, alpha, np.ones_like(spread))
        return Bound(value, np.minimum(error, np.maximum(value, 1 - value)), std)


@dataclass(frozen=True)
class Quantile(Statistic):
    """The value that a column stays at or under with probability `q`.

    Every replication is kept, in memory and in the run file.

    Args:
        column: The position or the label of a simulated column.
        q: The probability, strictly between 0 and 1.

    Examples:
        >>> import numpy as np
        >>> from sabba import MonteCarlo, Quantile, Request
        >>> def simulate(x, n, rng):
        ...     return {"wait": rng.uniform(0, x[0], n)}
        >>> provider = MonteCarlo(simulate, statistics=[Quantile("wait", 0.9)])
        >>> estimate = provider.evaluate(Request(x=np.array([10.0]), rng=np.random.default_rng(0)))
        >>> bool(abs(estimate.value[0] - 9) < estimate.error[0])
        True
    """

    q: float

    keeps: ClassVar[bool] = True
    scaled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_share(self, self.q)

    def influence(self, values: Array) -> Array:
        return super().influence(
            (values > np.quantile(values, self.q, axis=1)[:, None]).astype(float)
        )

    def fewest(self, alpha: float) -> int:
        # Then the extreme replications are likely enough to lie on either side of the quantile.
        return max(FEWEST_REPLICATIONS, ceil(log(alpha / 2) / log(max(self.q, 1 - self.q))) + 1)

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        # The number of replications under the quantile is binomial, whatever the distribution.
        n, ordered = sample.count, sample.ordered
        under, over = (safe_rank(n, q, alpha) for q in (self.q, 1 - self.q))
        value = _quantile(ordered, self.q)
        error = np.maximum(value - ordered[:, under - 1], ordered[:, -over] - value)
        if min(under, over) < 1:
            error = np.full_like(error, np.inf)
        return _never_exact(Bound(value, error, self._std(ordered, value, spread)), spread, n)

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        # Bound the probability of lying under the estimate, and read that box off the quantiles.
        ordered = np.sort(values.reshape(len(values), -1), axis=1)
        value, n = _quantile(ordered, self.q), ordered.shape[1]
        under = (values <= value[:, None, None]).astype(float)
        _, reach, step = sequences_mean(under, alpha, np.ones_like(spread))
        lower, upper = _quantile(ordered, self.q - reach), _quantile(ordered, self.q + reach)
        error = np.maximum(value - lower, upper - value)
        error[(reach > min(self.q, 1 - self.q)) & (spread > 0)] = np.inf
        std = (_quantile(ordered, self.q + 2 * step) - _quantile(ordered, self.q - 2 * step)) / 4
        return _never_exact(Bound(value, error, std), spread, n)

    def _std(self, ordered: Array, value: Array, spread: Array) -> Array:
        """Maritz and Jarrett's estimate: the deviation of the order statistic under resampling."""
        n = ordered.shape[1]
        rank, reach = self.q * n + 0.5, 6 * np.sqrt(n * self.q * (1 - self.q)) + 2
        first, last = max(int(rank - reach), 0), min(int(rank + reach), n)
        weights = np.diff(betainc(rank, n + 1 - rank, np.arange(first, last + 1) / n))
        unit = _positive(spread, 1.0)
        near = (ordered[:, first:last] - value[:, None]) / unit[:, None]
        return np.asarray(unit * np.sqrt((near - (near @ weights)[:, None]) ** 2 @ weights))


@dataclass(frozen=True)
class CVaR(Statistic):
    """The mean of a column above its `q`-quantile; with ``tail="lower"``, the mean below it.

    Every replication is kept, in memory and in the run file.

    Args:
        column: The position or the label of a simulated column.
        q: The probability of the quantile, strictly between 0 and 1.
        tail: "upper" or "lower". The lowest tenth is ``q=0.1, tail="lower"``.

    Examples:
        >>> import numpy as np
        >>> from sabba import CVaR, MonteCarlo, Request
        >>> def simulate(x, n, rng):
        ...     return {"loss": rng.uniform(0, x[0], n)}
        >>> provider = MonteCarlo(simulate, statistics=[CVaR("loss", 0.8)])
        >>> estimate = provider.evaluate(Request(x=np.array([10.0]), rng=np.random.default_rng(0)))
        >>> bool(abs(estimate.value[0] - 9) < estimate.error[0])
        True
    """

    q: float
    _: KW_ONLY
    tail: Literal["upper", "lower"] = "upper"

    keeps: ClassVar[bool] = True
    scaled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_share(self, self.q)
        if self.tail not in ("upper", "lower"):
            raise ValueError(f"CVaR's tail must be 'upper' or 'lower'; got {self.tail!r}")

    @property
    def _sign(self) -> float:
        return 1.0 if self.tail == "upper" else -1.0

    @property
    def _share(self) -> float:
        return 1 - self.q if self.tail == "upper" else self.q

    def observe(self, values: Array) -> Array:
        return self._sign * values

    def influence(self, values: Array) -> Array:
        start = np.quantile(values, 1 - self._share, axis=1)[:, None]
        return super().influence(np.maximum(values - start, 0))

    def fewest(self, alpha: float) -> int:
        return ceil(round(_FEWEST_IN_TAIL / self._share, 6))

    def bound(self, sample: Sample, alpha: float, spread: Array) -> Bound:
        # Rockafellar and Uryasev: the least, over t, of t + E max(X - t, 0) / share.
        n, share, ordered = sample.count, self._share, sample.ordered
        start = self._start(ordered)
        excess = Sample.of(np.maximum(ordered - start[:, None], 0) / share)
        std = excess.deviation / np.sqrt(n)
        error = std * multiplier(n, excess.standardized(3), alpha, n * share - 1)
        events = np.where(excess.low > 0, n, n - excess.at_low)
        rare = events < min(FEW_EVENTS, int(n * share) - 1)
        floor = rare * spread * min(unseen(n, alpha) / share, 1.0)
        value = start + excess.mean + self._shortfall(ordered, np.sqrt(share * (1 - share) / n))
        return Bound(
            self._sign * value, np.maximum(error, floor), _positive(std, spread / n / share)
        )

    def bound_sequences(
        self, values: Array, alpha: float, spread: Array, scores: Array | None = None
    ) -> Bound:
        ordered = np.sort(values.reshape(len(values), -1), axis=1)
        start = self._start(ordered)
        excess = np.maximum(values - start[:, None, None], 0) / self._share
        value, error, std = sequences_mean(excess, alpha, spread / self._share)
        scatter = (excess > 0).mean(axis=2).std(axis=1, ddof=1) / np.sqrt(values.shape[1])
        return Bound(self._sign * (start + value + self._shortfall(ordered, scatter)), error, std)

    def _start(self, ordered: Array) -> Array:
        """The t at which the sample's own minimum is reached."""
        n = ordered.shape[1]
        return ordered[:, max(n - 1 - int(n * self._share + 1e-9), 0)]

    def _shortfall(self, ordered: Array, scatter: Any) -> Array:
        """The bias of a minimum taken on the sample: scatter^2 / (2 * share * density at t).

        `scatter` is the standard error of the share of replications above t.
        """
        q, step = 1 - self._share, np.maximum(scatter, 1 / ordered.shape[1])
        sparsity = (_quantile(ordered, q + step) - _quantile(ordered, q - step)) / (2 * step)
        return np.asarray(scatter**2 * sparsity / (2 * self._share))


def _quantile(ordered: Array, q: Any) -> Array:
    """Hazen's quantile of each sorted row: nearly unbiased for normal and exponential tails."""
    k, n = ordered.shape
    position = np.broadcast_to(np.clip(q * n - 0.5, 0, n - 1), k)
    left, rows = np.minimum(position.astype(int), n - 2), np.arange(k)
    below, above = ordered[rows, left], ordered[rows, left + 1]
    return np.asarray(below + (position - left) * (above - below))


def _never_exact(bound: Bound, spread: Array, count: int) -> Bound:
    """Ties can pin a quantile down, but a width of zero is reserved for outputs without noise."""
    error = np.maximum(bound.error, np.finfo(float).eps * spread)
    return Bound(bound.value, error, np.maximum(bound.std, np.minimum(error, spread / count) / 4))


def _rare(sample: Sample) -> Array:
    return np.asarray(sample.exceptions < min(FEW_EVENTS, sample.count / 2), dtype=float)


def _positive(values: Array, otherwise: Any) -> Array:
    return np.where(values > 0, values, otherwise)


def _check_share(statistic: Statistic, q: Any) -> None:
    if not isinstance(q, Real) or not 0 < float(q) < 1:
        raise ValueError(
            f"{type(statistic).__name__}'s q must lie strictly between 0 and 1, such as 0.95; "
            f"got {q!r}"
        )
