"""How often the boxes of the sampling providers miss, for each statistic and distribution.

Many designs are bounded side by side, by the statistics that the providers use. As in a study, the
designs share what is known of an output's spread, so a rare event seen anywhere counts everywhere.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sabba
from fidelity.box import Array
from fidelity.controls import worthwhile
from fidelity.intervals import Bound
from fidelity.sample import Sample
from fidelity.sobol import Inputs
from fidelity.statistics import RangedMean, Statistic

DISTRIBUTIONS = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
    "Bernoulli(0.02)": stats.bernoulli(0.02),
}
_TAIL = 0.9
# The sizes looked at: every doubling, and around 128 and 1,024 in steps of about a tenth.
_DOUBLINGS = 2 ** np.arange(4, 12)
_SIZES = np.union1d(_DOUBLINGS, np.outer([128, 1024], 1.1 ** np.arange(-5, 6)).round().astype(int))
# The sequences and their length, as QuasiMonteCarlo grows them.
_SHAPES = [(8, 4), (8, 8), (8, 16), (8, 32), (16, 32), (16, 64), (16, 128)]
# Sampling stops on the median width of the boxes of these sizes.
_STOPS = (128, 1024)
_SIDE_BY_SIDE = 250


def cases(distribution: Any) -> Iterator[tuple[Statistic, float]]:
    """Each statistic, with its true value."""
    start = float(distribution.ppf(_TAIL))
    excess = distribution.expect(lambda v: v - start, lb=start)
    yield sabba.Mean(0), distribution.mean()
    if distribution.support() == (0, 1):
        yield RangedMean(0, 0.0, 1.0), distribution.mean()
    yield sabba.Std(0), distribution.std()
    yield sabba.Quantile(0, _TAIL), start
    yield sabba.Probability(0, above=start), distribution.sf(start)
    yield sabba.CVaR(0, _TAIL), start + excess / (1 - _TAIL)


def misses(provider: str, trials: int, alphas: tuple[float, ...], seed: int = 0) -> pd.DataFrame:
    """Shares of `trials` designs missed, for "MonteCarlo" or "QuasiMonteCarlo".

    `one box` is the worst share among the sizes that double, and `at a width` the worse of the two
    stopping rules, both with all of `alpha` at each look. `any look` splits it over the doublings.
    """
    counts: dict[tuple[str, str, float], Any] = {}
    truths = {name: list(cases(distribution)) for name, distribution in DISTRIBUTIONS.items()}
    batches = -(-trials // _SIDE_BY_SIDE)
    for batch in range(batches):
        shares = _shares(provider, [seed, batch])
        scores = stats.norm.ppf(shares)[..., None]
        for name, distribution in DISTRIBUTIONS.items():
            values = distribution.ppf(shares)
            for statistic, truth in truths[name]:
                if values.ndim == 3 and isinstance(statistic, RangedMean):
                    continue
                looks = _looks(statistic, statistic.observe(values), scores)
                for alpha in alphas:
                    key = name, type(statistic).__name__, alpha
                    counts[key] = counts.get(key, 0) + _count(statistic, looks, truth, alpha)
    rows = [
        (
            provider,
            statistic,
            name,
            alpha,
            *np.array([c[3:].max(), c[:2].max(), c[2]]) / (batches * _SIDE_BY_SIDE),
        )
        for (name, statistic, alpha), c in counts.items()
    ]
    columns = ["provider", "statistic", "output", "alpha", "one box", "at a width", "any look"]
    return pd.DataFrame(rows, columns=columns)


def _shares(provider: str, seed: list[int]) -> Array:
    """Uniform numbers (designs, n), or (designs, sequences, n)."""
    if provider == "MonteCarlo":
        return np.random.default_rng(seed).random((_SIDE_BY_SIDE, _SIZES[-1]))
    # Each dimension of a Sobol' sequence is scrambled on its own, so it can stand for a design.
    sequences, length = _SHAPES[-1]
    inputs = Inputs([stats.uniform()] * _SIDE_BY_SIDE)
    return np.ascontiguousarray(inputs.shares(seed, range(sequences), 0, length).transpose(2, 0, 1))


def _looks(statistic: Statistic, values: Array, scores: Array) -> dict[int, Any]:
    if values.ndim == 3:
        return {
            r * n: (values[:, :r, :n], scores[:, :r, :n] if worthwhile(r * n, 1) else None)
            for r, n in _SHAPES
        }
    return {n: Sample.of(values[:, :n], statistic.order, statistic.keeps) for n in _SIZES}


def _bound(statistic: Statistic, look: Any, alpha: float) -> Bound:
    spread = look.spread if isinstance(look, Sample) else np.ptp(look[0], axis=(1, 2))
    # A design that saw no variation borrows the others' spread; the rest have only their own.
    spread = np.where(spread > 0, spread, spread.max())
    if isinstance(look, Sample):
        return statistic.bound(look, alpha, spread)
    return statistic.bound_sequences(look[0], alpha, spread, look[1])


def _count(statistic: Statistic, looks: dict[int, Any], truth: float, alpha: float) -> Array:
    """Misses at the two stops, at any doubling, and then at each doubling."""
    sizes = [n for n in looks if n >= statistic.fewest(alpha)]
    doublings = [n for n in sizes if n in _DOUBLINGS]
    bounds = {n: _bound(statistic, looks[n], alpha) for n in sizes}
    missed = {n: np.abs(bound.value - truth) > bound.error for n, bound in bounds.items()}
    errors, stopped = np.array([bound.error for bound in bounds.values()]), []
    for size in _STOPS:
        met = errors <= np.median(bounds[max(size, doublings[0])].error)
        met[-1] = True
        stopped.append(np.choose(met.argmax(axis=0), list(missed.values())).sum())
    split = [_bound(statistic, looks[n], alpha / len(doublings)) for n in doublings]
    ever = np.any([np.abs(bound.value - truth) > bound.error for bound in split], axis=0)
    return np.array([*stopped, ever.sum(), *(missed[n].sum() for n in doublings)])
