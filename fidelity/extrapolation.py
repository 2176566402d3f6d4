"""Richardson's extrapolation: the limit of ever finer meshes, with a bound on its own error."""

from __future__ import annotations

import numpy as np

from fidelity import richardson
from fidelity.box import Array, Box

# The bound, as a share of the correction, when the last ratio agrees with the stated order and when
# the last two do. Smooth outputs miss neither in `experiments.bounds`; an erratic one, 5%.
_SHARE, _SHARE_CONFIRMED = 1.0, 0.5
# One ratio can agree by luck, which at a higher order than this leaves far too small a correction.
_HIGHEST_UNCONFIRMED = 2


def extrapolated(values: Array, orders: Array, exact: int = 0) -> Box | None:
    """The limit of each column of `values` (levels, outputs); `None` for too few levels.

    `orders` has one entry, or one for each column. `exact` columns are declared not to move.
    """
    if len(values) < richardson.FEWEST_LEVELS:
        return None
    center, error = np.transpose(list(map(_limit, values.T, orders + 0 * values[0])))
    unmoved = richardson.unmoved(values)
    # The declared columns are among those at rest, so equal counts say which they are.
    if unmoved.sum() == exact:
        center[unmoved], error[unmoved] = values[-1, unmoved], 0.0
    return Box(center, error)


def _limit(values: Array, order: float) -> tuple[float, float]:
    plain = richardson.error_bound(values, order)
    agrees = richardson.agreeing(values, order)
    confirmed = len(agrees) > 1 and agrees[-2:].all()
    if np.isinf(plain) or not (confirmed or (agrees[-1] and order <= _HIGHEST_UNCONFIRMED)):
        return values[-1], plain
    correction = (values[-1] - values[-2]) / (2**order - 1)
    return values[-1] + correction, abs(correction) * (_SHARE_CONFIRMED if confirmed else _SHARE)
