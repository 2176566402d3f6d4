"""The box of a mean from independently scrambled sequences of even points."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fidelity.controls import CLOSE_FIT, controlled
from fidelity.intervals import FEW_EVENTS, Bound, sequence_multiplier, unseen
from fidelity.sample import Sample

# The heaviest tail that is extrapolated. Past a half, a Pareto tail has no variance.
_HEAVIEST = 0.6
# Short sequences do not reach far enough to show a tail's shape. Boxes grow by this over their
# length, which was set so that lognormal(0, 1) output is covered.
_SHORT = 2.0


def sequences_mean(
    values: Array, alpha: float, spread: Array, scores: Array | None = None, fit: float = CLOSE_FIT
) -> Bound:
    """The mean of `values` (k, sequences, n), from the scatter of the sequences' own means."""
    k, sequences, n = values.shape
    first = values[:, 0, 0]
    values = values - first[:, None, None]
    # Even points can all fall on the same side of a jump, so that the sequences agree and are
    # wrong together. A jump shows as a gap among the values, or is yet to be seen.
    ordered = np.sort(values.reshape(k, -1), axis=1)
    gaps = np.diff(ordered, axis=1)
    rare = (gaps > 0).sum(axis=1) < FEW_EVENTS
    jump = gaps[:, sequences:-sequences].max(axis=1)
    if scores is not None:
        values = np.where(rare[:, None, None], values, controlled(values, scores, fit))
        ordered = np.sort(values.reshape(k, -1), axis=1)
    jump = np.where(rare, spread, np.maximum(jump, np.diff(ordered, axis=1).max(axis=1)))
    tail = np.maximum(outer_weight(ordered[:, ::-1], sequences), outer_weight(-ordered, sequences))
    floor = np.maximum(jump * unseen(sequences * n, alpha), np.where(rare, 0.0, tail))
    means = Sample.of(values.mean(axis=2))
    std = means.deviation / np.sqrt(sequences)
    error = np.maximum(std * sequence_multiplier(sequences, means.standardized(3), alpha), floor)
    std = np.where(std > 0, std, jump / (sequences * n))
    return Bound(first + means.mean, error * (1 + _SHORT / n), std)


def outer_weight(descending: Array, sequences: int) -> Array:
    """What the outermost cell of an even spread adds to a mean, beyond the value at its edge.

    Each sequence has one point in that cell. If all fall near its edge, they agree and the mean is
    short by up to this much. It is read from the values (k, n) further in, which hardly vary, by
    Pickands's fit of a generalized Pareto tail.
    """
    count = descending.shape[1]
    rank = min(sequences, count // 12)
    edge, inner, innermost = (descending[:, rank * 3**i - 1] for i in range(3))
    step, before = edge - inner, np.maximum(inner - innermost, (edge - inner) / 3)
    ratio = np.divide(step, before, out=np.ones_like(step), where=before > 0)
    shape = np.clip(np.log(np.maximum(ratio, 1)) / np.log(3), 1e-6, _HEAVIEST)
    mean_excess = step * shape / (1 - 3**-shape) / (1 - shape)
    return np.asarray(mean_excess * sequences / count)
