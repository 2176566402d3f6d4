"""Choose few designs that together cover a front."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask

_BISECTIONS = 5


def choose_cover(covers: Mask, points: Array, penalty: Array) -> list[int]:
    """Columns of `covers` (points, designs) that include every row that any column includes.

    The uncovered point that is lowest in the first objective goes first, and takes the design that
    covers most of what is left, the least `penalty` breaking ties. On a curve this sweep gives the
    fewest designs possible. Designs that later choices made needless are then removed.
    """
    left = np.asarray(covers.any(axis=1))
    gain = covers.sum(axis=0)
    tie_break = 0.5 * np.argsort(np.argsort(penalty, kind="stable")) / max(len(penalty), 1)
    chosen = []
    for point in np.lexsort(points.T[::-1]):
        if left[point]:
            design = int(np.argmax(np.where(covers[point], gain - tie_break, -1)))
            newly = left & covers[:, design]
            gain -= covers[newly].sum(axis=0)
            left &= ~newly
            chosen.append(design)
    return _prune(covers, chosen)


def even_cover(behind: Array, most: float, points: Array, penalty: Array) -> list[int]:
    """The fewest designs that trail each point by `most`, moved so that the worst trails least.

    `behind` is (points, designs). A point that no design comes that close to takes its closest.
    """
    if len(behind) == 0:
        return []
    closest = behind.min(axis=1, keepdims=True)
    best = choose_cover(behind <= np.maximum(closest, most), points, penalty)
    low = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + most) / 2
        tighter = choose_cover(behind <= np.maximum(closest, middle), points, penalty)
        if len(tighter) <= len(best):
            best, most = tighter, middle
        else:
            low = middle
    return best


def _prune(covers: Mask, chosen: list[int]) -> list[int]:
    """Remove, first to last, each chosen design whose points the others cover too."""
    count = covers[:, chosen].sum(axis=1)
    kept = []
    for design in chosen:
        if (count[covers[:, design]] > 1).all():
            count -= covers[:, design]
        else:
            kept.append(design)
    return kept
