"""Confidence intervals for a mean. `alpha` is the miss probability of both sides together."""

from __future__ import annotations

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betainccinv, betaincinv, stdtrit

from fidelity.box import Array
from fidelity.sample import Sample

# A sample whose mean is too low is one that missed the long tail, so it also understates the
# skewness. The skewness is therefore taken as this many times the sample's ...
_SKEW_FACTOR = 3.0
# ... plus an allowance, which is this at 32 replications and fades as their root.
_SKEW_ALLOWANCE = 2.5
# The sequences of quasi-Monte Carlo have a floor for the tail they missed, so these serve there.
_SEQUENCE_SKEW_FACTOR, _SEQUENCE_SKEW_ALLOWANCE = 1.0, 1.5
# Squared deviations have a far longer tail than their sample shows. At 32 replications and three
# standard errors, a deviation's box grows by this share, and by this for each unit of skewness up
# to the last. Both were set so that lognormal(0, 1) output, of kurtosis 114, is covered.
_STD_ALLOWANCE, _STD_PER_SKEW, _STD_MOST_SKEW = 1.4, 1.4, 3.0

# Fewer departures than this from a value that most replications share say little of their size.
FEW_EVENTS = 16

# The stakes of the bets in `ranged_error`, as shares of the most that cannot lose everything.
_STAKES = np.r_[0.9, 0.7, 0.5 ** np.arange(1, 12)][:, None, None]
# Distances tried from the mean to an end of the range, then the finer steps below the best one.
_COARSE = np.geomspace(1e-9, 1 - 1e-9, 96)[:, None]
_FINE = np.geomspace(_COARSE[0, 0] / _COARSE[1, 0], 1, 48)[:, None]


class Bound(NamedTuple):
    """Arrays (k,): the centre, the half-width and the standard error."""

    value: Array
    error: Array
    std: Array


def multiplier(count: float, skewness: ArrayLike, alpha: float, freedom: float = 0) -> Array:
    """How many standard errors the mean of `count` skewed values may be off.

    This is Student's quantile t, plus the first Cornish-Fisher term of the t statistic,
    ``skewness * (2 t^2 + 1) / (6 sqrt(count))``, with a cautious skewness.
    """
    cautious = _SKEW_FACTOR * np.abs(skewness) + _SKEW_ALLOWANCE * np.sqrt(32 / count)
    return _cornish_fisher(count, cautious, alpha, freedom or count - 1)


def sequence_multiplier(count: int, skewness: ArrayLike, alpha: float) -> Array:
    """`multiplier`, for the means of `count` scrambled sequences."""
    cautious = _SEQUENCE_SKEW_FACTOR * np.abs(skewness) + _SEQUENCE_SKEW_ALLOWANCE
    return _cornish_fisher(count, cautious, alpha, count - 1)


def long_tail_factor(sample: Sample, alpha: float) -> Array:
    """What widens a deviation's box, where the sample is small or hints at a long tail."""
    # On the gamma family, the excess kurtosis is 1.5 times the squared skewness.
    by_kurtosis = np.sqrt(np.maximum(sample.standardized(4) - 3, 0) / 1.5)
    skewness = np.minimum(np.maximum(np.abs(sample.standardized(3)), by_kurtosis), _STD_MOST_SKEW)
    small, t = 32 / sample.count, -stdtrit(sample.count - 1, alpha / 2)
    return np.asarray(1 + t / 3 * (_STD_ALLOWANCE * small + _STD_PER_SKEW * skewness * small**0.4))


def _cornish_fisher(count: float, skewness: Array, alpha: float, freedom: float) -> Array:
    t = -stdtrit(freedom, alpha / 2)
    return np.asarray(t + skewness * (2 * t**2 + 1) / (6 * np.sqrt(count)))


def unseen(count: int, alpha: float) -> float:
    """The largest probability of an event that `count` replications may all have missed."""
    return float(-np.expm1(np.log(alpha / 2) / count))


def binomial_error(events: Array, count: int, alpha: float) -> Array:
    """The longer side of Clopper and Pearson's exact interval around ``events / count``."""
    # The longer side is the one towards a half, and the interval is symmetric under k -> n - k.
    fewer = np.minimum(events, count - events)
    upper = betainccinv(fewer + 1, count - fewer, alpha / 2)
    lower = np.where(fewer > 0, betaincinv(np.maximum(fewer, 1), count - fewer + 1, alpha / 2), 0)
    return np.asarray(np.maximum(upper - fewer / count, fewer / count - lower))


def safe_rank(count: int, q: float, alpha: float) -> int:
    """The highest rank, from 1, whose value exceeds the q-quantile with probability <= alpha / 2.

    It is 0 if even the smallest value is too likely to.
    """
    return bisect_right(range(count), alpha / 2, key=lambda k: bdtr(k, count, q))


def ranged_error(sample: Sample, low: float, high: float, alpha: float) -> Array:
    """An empirical Bernstein bound for values in [low, high], valid at all sample sizes at once.

    If the mean is m, then y = (x - m) / (m - low) has mean 0 and is at least -1, so the wealth
    prod(1 + f y) from staking a share f is a martingale, and so is its average over stakes. By
    Ville's inequality it ever reaches 2 / alpha with probability at most alpha / 2. As
    log(1 + f y) >= f y + (f + log(1 - f)) y^2, two moments are enough to rule m out; and the
    wealth falls with m, so all smaller m go with it. The upper side is the mirror image.
    """
    room = np.clip(np.r_[sample.mean - low, high - sample.mean] / (high - low), 1e-100, 1)
    variance = np.tile(sample.moments[2] * (sample.spread / (high - low)) ** 2, 2)

    def nearest_ruled_out(shares: Array) -> Array:
        distance, left = shares * room, np.maximum(1 - shares, 1e-12) * room
        loss = (_STAKES + np.log1p(-_STAKES)) * (variance + distance**2) / left**2
        growth = sample.count * (_STAKES * distance / left + loss)
        wealth = np.exp(np.clip(growth, -700, 700)).mean(axis=0)
        return np.asarray(np.where(wealth >= 2 / alpha, shares, 1.0).min(axis=0))

    sides = nearest_ruled_out(_FINE * nearest_ruled_out(_COARSE)) * room
    return np.asarray((high - low) * sides.reshape(2, -1).max(axis=0))
