"""A result's readings, as the observations of one output that a surrogate is fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array
from sabba.problem.variables import Variables
from sabba.result.records import Readings, ResultRecord, outputs_of
from surrogates.noise import NoiseModel, box_variance
from surrogates.protocol import Observations
from surrogates.repeats import merged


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
        seen = box_variance(np.sqrt(variance[counted]), error[counted], n) * n
        noise = NoiseModel(x[counted], seen[:, None], n.astype(float) - 1)
        variance[counted] = noise.smoothed[:, 0] / n
    return _by_design(x, center[:, None], variance[:, None], bias[:, None])


def _by_design(x: Array, center: Array, variance: Array, bias: Array) -> Observations:
    _, first, group = np.unique(x.round(12), axis=0, return_index=True, return_inverse=True)
    group, order = group.ravel(), np.argsort(first)
    mean, spread, shared = merged(group, center, variance, bias)
    # Where repeats of what should be exact differ, no value is known better than they agree.
    spread += np.abs(center - mean[group])[variance + bias == 0].max(initial=0) ** 2
    return Observations(x[first[order]], mean[order], np.sqrt(spread[order]), shared[order])
