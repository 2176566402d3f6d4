"""A result's readings, as the observations of one output that a surrogate is fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array
from fidelity.intervals import multiplier
from sabba.problem.variables import Variables
from sabba.result.records import Readings, ResultRecord, outputs_of
from surrogates.noise import NoiseModel
from surrogates.protocol import BIAS_DEVIATIONS, Observations


def readings_in(result: ResultRecord) -> tuple[Readings, ...]:
    """Those that the result keeps; or else its measured designs, whose errors may be a bias."""
    if result._readings:
        return result._readings
    if (designs := result.designs) is not None:
        x, values, errors, measured = designs.x, designs.values, designs.errors, designs.measured
    else:
        x, (values, errors), measured = result.x, outputs_of(result), result.measured
    rows = measured & np.isfinite(values + errors).all(axis=1)
    u, errors = result.schema.variables.to_unit(x[rows]), errors[rows]
    return (replace(Readings.exact(u, values[rows] * result.schema.outputs.signs), error=errors),)


def observed(readings: Readings, j: int, variables: Variables) -> Observations:
    """Output `j`, with one box for each distinct design, and a column for each unordered value."""
    x, center = variables.one_hot(readings.u), readings.center[:, j]
    error = np.where(np.isfinite(readings.error[:, j]), readings.error[:, j], 0.0)
    sampled = np.isfinite(readings.std[:, j])
    variance, bias = np.where(sampled, readings.std[:, j], 0.0) ** 2, np.where(sampled, 0.0, error)
    if (counted := readings.samples > 1).any():
        n = readings.samples[counted]
        # A sample of few events understates its own error, which the provider's box allows for.
        usual = multiplier(n, 2.0, 1e-4)  # type: ignore[arg-type]
        seen = np.maximum(variance[counted], (error[counted] / usual) ** 2) * n
        noise = NoiseModel(x[counted], seen[:, None], n.astype(float) - 1)
        variance[counted] = noise.smoothed[:, 0] / n
    return _merged(x, center, variance, bias)


def _merged(x: Array, center: Array, variance: Array, bias: Array) -> Observations:
    """Each design's boxes, averaged by their precision. Exact ones outweigh all others."""
    _, first, group = np.unique(x.round(12), axis=0, return_index=True, return_inverse=True)
    group, total = group.ravel(), variance + (bias / BIAS_DEVIATIONS) ** 2
    least = np.full(len(first), np.inf)
    np.minimum.at(least, group, total)
    weights = np.divide(least[group], total, out=np.ones_like(total), where=total > 0)
    weights /= np.bincount(group, weights)[group]
    mean, spread, shared = (
        np.bincount(group, weights * each) for each in (center, weights * variance, bias)
    )
    # Where repeats of what should be exact differ, no value is known better than they agree.
    spread += np.abs(center - mean[group])[total == 0].max(initial=0) ** 2
    order = np.argsort(first)
    columns = np.column_stack([mean, np.sqrt(spread), shared])[order]
    return Observations(x[first[order]], columns[:, :1], columns[:, 1:2], columns[:, 2:])
