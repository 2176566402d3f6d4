"""What the archive tells a surrogate: training boxes, the noise, and tests of past predictions."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from sabba.core import common_numbers
from sabba.core.archive import Archive
from sabba.core.levels import Seen
from sabba.core.loop import Context
from sabba.problem.plateaus import penalised, uncensored
from surrogates.calibration import Tests
from surrogates.noise import NoiseModel, box_variance
from surrogates.protocol import BIAS_DEVIATIONS, DEVIATIONS, Observations
from surrogates.repeats import merged, merged_covariance, total_variance

# The degrees of freedom assumed for a standard error that comes without a count of replications.
_UNCOUNTED_FREEDOM = 7.0


class TrainingData:
    """The measured rows of an archive at one moment, and the `cheaper` levels to learn from.

    Attributes:
        data: One training box for each distinct design.
        sites: The archive's first row for each of those designs.
        noise: The variance of one replication, where the provider counts replications.
        tests: The surrogate's earlier predictions against what was measured afterwards.
        tested: The archive's rows behind `tests`.
        penalties: (rows, outputs) where the default optimizer leaves out a penalty value.
        cheap_sites: The sites at which the cheapest level worked, whatever the truth did there.
        shared: Under common random numbers, how the noise of the rows is shared.
        candidates: For each of those rows, the position of its design in `sites`.
        stale: The outputs in which a run contradicted an added row. No added row is used then.
        jitter: Per output, the largest difference between repeated runs of what should be exact.
    """

    def __init__(self, context: Context, cheaper: tuple[int, ...] = ()) -> None:
        archive, outputs = context.archive, context.problem.outputs
        searches = context.options.searches
        used = archive.bounded()
        self.stale, self.jitter = compare_repeats(archive)
        self.penalties = np.zeros(archive.center.shape, dtype=bool)
        if searches:
            used &= ~(archive.added() & self.stale.any())
            self.penalties[used] = penalised(archive.u[used], archive.boxes(used), outputs)
            used &= ~np.isin(archive.site, archive.site[self.penalties.any(axis=1)])
        rows = np.flatnonzero(used)
        center, bias = _best_estimates(context, rows)
        variance, self.noise = _variances(archive, rows)
        variance += (self.jitter / 2) ** 2
        self.shared, covariance = common_numbers.shared_noise(context, rows), None
        if self.shared is not None:
            center, variance, covariance = common_numbers.estimates(
                context, self.shared, center, variance
            )
        total = total_variance(variance, bias)

        tested = np.isfinite(archive.predicted[rows, 0])
        self.tested, predicted = rows[tested], archive.predicted[rows[tested]]
        # On shared streams, one more design adds little data unless it runs long.
        amount = np.cumsum(np.ones(len(rows)) if self.shared is None else self.shared.counts)
        self.tests = Tests(
            center[tested] - predicted,
            archive.predicted_std[self.tested],
            np.sqrt(total[tested]),
            predicted,
            stale=int(tested[2 * amount <= amount.max(initial=0)].sum()),
        )
        self.sites, group = np.unique(archive.site[rows], return_inverse=True)
        self.candidates, correlation = group, None
        if covariance is not None:
            correlation, of_means = merged_covariance(group, total, covariance)
        if len(self.sites) < len(rows):
            center, variance, bias = merged(group, center, variance, bias)
        else:
            order = np.argsort(group)
            center, variance, bias = center[order], variance[order], bias[order]
        u, variance = archive.u[self.sites], variance if covariance is None else of_means
        seen = [informative(context, level) for level in cheaper]
        self.cheap_sites = seen[0].sites if seen else self.sites[:0]
        levels = tuple(_cheap_level(archive, each, self.penalties) for each in seen)
        if searches and not levels:
            center = uncensored(u, center, (variance + bias).max(axis=0) == 0, outputs)
        self.data = Observations(u, center, np.sqrt(variance), bias, levels, correlation)
        if self.shared is not None and covariance is None:
            self.data = self.data.with_bias(self.shared.parameters[:, 0])


def _best_estimates(context: Context, rows: Indices) -> tuple[Array, Array]:
    """Centres and bounds on their bias. A provider may extrapolate beyond its last level."""
    archive, problem = context.archive, context.problem
    center = archive.center[rows]
    bias = np.where(np.isfinite(archive.std[rows]), 0.0, archive.error[rows])
    if context.options.searches and hasattr(problem.provider, "extrapolate"):
        for i in np.flatnonzero(~archive.borrowed[rows]):
            if (limit := problem.provider.extrapolate(archive.states[int(rows[i])])) is not None:
                center[i], bias[i] = limit.center * problem.outputs.signs, limit.error
    return center, bias


def sampling_variance(archive: Archive, rows: Indices) -> Array:
    """That of each row's centre, from its own replications."""
    return box_variance(archive.std[rows], archive.error[rows], archive.samples[rows, None])


def _variances(archive: Archive, rows: Indices) -> tuple[Array, NoiseModel | None]:
    """The sampling variance of each row's centre, and the model of one replication's."""
    u, samples, sampled = archive.u[rows], archive.samples[rows], np.isfinite(archive.std[rows])
    variance, noise = np.where(sampled, archive.std[rows], 0.0) ** 2, None
    if (counted := samples > 1).any():
        n = samples[counted, None]
        seen = sampling_variance(archive, rows[counted])
        freedom, varied = n[:, 0].astype(float) - 1, archive.varied[rows[counted]]
        noise = NoiseModel(u[counted], seen * sampled[counted] * n, freedom, varied)
        variance[counted] = noise.smoothed / n
    uncounted = sampled.any(axis=1) & ~counted & ~archive.borrowed[rows]
    for level in np.unique(archive.level[rows][uncounted]):
        alike = uncounted & (archive.level[rows] == level)
        freedom = np.full(alike.sum(), _UNCOUNTED_FREEDOM)
        variance[alike] = NoiseModel(u[alike], variance[alike], freedom).smoothed
    return variance, noise


def informative(context: Context, level: int) -> Seen:
    """A cheaper level's answers, without those that the default optimizer takes for a penalty."""
    seen = context.archive.levels.seen(level)
    if not context.options.searches:
        return seen
    boxes = Box(seen.center, DEVIATIONS * np.nan_to_num(seen.std))
    return seen[~penalised(context.archive.u[seen.sites], boxes, context.problem.outputs).any(1)]


def _cheap_level(archive: Archive, seen: Seen, penalties: Mask) -> Observations:
    seen = seen[~penalties[seen.sites].any(axis=1)]
    u, std = archive.u[seen.sites], np.nan_to_num(seen.std)
    if (seen.samples > 1).all():
        n = seen.samples[:, None]
        std = np.sqrt(NoiseModel(u, std**2 * n, seen.samples - 1).smoothed / n)
    # A solver that reached a bound may have stopped short of the level's usual steps.
    std = np.hypot(std, np.where(np.isfinite(seen.error), seen.error, 0) / BIAS_DEVIATIONS)
    return Observations(u, seen.center, std, np.zeros_like(std))


def compare_repeats(archive: Archive) -> tuple[Mask, Array]:
    """Compare each later row of a design with its first: `TrainingData`'s `stale` and `jitter`."""
    used = archive.bounded()
    later = np.flatnonzero(used & used[archive.site] & (archive.site != np.arange(len(archive))))
    first, added = archive.site[later], archive.added()
    apart = np.abs(archive.center[later] - archive.center[first])
    apart = np.maximum(apart - 1e-9 * np.abs(archive.center[first]), 0)
    allowed = archive.error[later] + archive.error[first]
    stale = (apart > allowed)[added[later] != added[first]].any(axis=0)
    exact = ~(added[later] | added[first]) & (archive.samples[later] == 0)
    return stale, np.where(allowed == 0, apart, 0)[exact].max(axis=0, initial=0)
