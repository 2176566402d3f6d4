"""Control variates for scrambled sequences.

Even points integrate the middle of a smooth model almost exactly, and leave most of their error in
its tails. A quadratic in the inputs' normal scores has much the same tails and a known mean, so
taking it out removes that error and keeps the mean.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array

# With fewer points for each term, the fit would follow the tails' own scatter and hide it.
_POINTS_PER_TERM = 32
# A quadratic that explains less of the variance than this does not have the model's tails; points
# that missed the tail of a lognormal(0, 1) reach 0.95. Squared deviations are harder to fit, and
# the fit of a long tail's squares stays well under the second share.
CLOSE_FIT, FAIR_FIT = 0.99, 0.75
# Up to this many inputs, their products are terms too.
_MOST_PAIRED = 10


def worthwhile(points: int, inputs: int) -> bool:
    """Whether there are enough points to fit the terms."""
    return points >= _POINTS_PER_TERM * max(_terms(np.zeros(inputs)).size, 8)


def controlled(values: Array, scores: Array, fit: float) -> Array:
    """`values` (k, sequences, n) less their fitted quadratic, in the rows where it explains `fit`.

    `scores` (1 or k, sequences, n, inputs) are the standard normal quantiles of the points.
    """
    k, sequences, n = values.shape
    centred = values - values.mean(axis=(1, 2), keepdims=True)
    unit = np.abs(centred).max(axis=(1, 2), keepdims=True)
    centred /= np.where(unit > 0, unit, 1.0)
    # The sums go one sequence at a time, which bounds the memory.
    gram = moment = total = np.zeros(())
    for i in range(sequences):
        terms = _terms(scores[:, i]).mT
        gram, total = gram + terms @ terms.mT, total + terms.sum(axis=-1, keepdims=True)
        moment = moment + terms @ centred[:, i, :, None]
    weights = np.linalg.solve(gram - total * total.mT / (sequences * n), moment)
    fits = (weights * moment).sum(axis=(1, 2)) > fit * (centred**2).sum(axis=(1, 2))
    fitted = np.stack([(_terms(scores[:, i]) @ weights)[..., 0] for i in range(sequences)], axis=1)
    return np.asarray(values - fits.reshape(k, 1, 1) * unit * fitted)


def _terms(z: Array) -> Array:
    """Hermite polynomials of degree 1 and 2, each of mean 0, along the last axis."""
    first, second = np.triu_indices(z.shape[-1] if z.shape[-1] <= _MOST_PAIRED else 0, 1)
    return np.concatenate([z, z**2 - 1, z[..., first] * z[..., second]], axis=-1)
