"""Whether a plain function is as exact as it is taken to be."""

from __future__ import annotations

import numpy as np

from fidelity.provider import Exact
from sabba.core.loop import Context, Termination
from sabba.core.targets import PrecisionTarget
from sabba.core.tolerance import spread_of
from sabba.search import stopping
from sabba.search.iteration import Iteration

# A function passes for exact while its runs differ by under this share of the tolerance, and in a
# limited output by under this share of its spread.
_JITTER, _LIMIT_JITTER = 0.1, 0.004
# Once two runs have differed, this many repeats tell by how much.
_REPEATS = 5


def too_noisy(context: Context, now: Iteration) -> Termination | None:
    outputs = context.problem.outputs
    if not (jitter := now.predictor.training.jitter).any():
        return None
    spread = spread_of(now.predictor.training.data.values[:, outputs.m :])
    if not (noisy := jitter > np.r_[_JITTER * now.asked().tolerance, _LIMIT_JITTER * spread]).any():
        return None
    return stopping.noisy(outputs.names[j := int(noisy.argmax())], jitter[j])


def repeats(context: Context, now: Iteration, alpha: float) -> list[PrecisionTarget]:
    """Run one design again, once the answer has taken shape; a few times if that shows noise."""
    archive, jitter = context.archive, now.predictor.training.jitter
    early = now.lacking and archive.designs < 4 * (context.region.dimension + 1)
    run = np.flatnonzero(now.predictor.known & ~archive.added()[archive.site])
    if early or not isinstance(context.problem.provider, Exact):
        return []
    if archive.designs >= context.region.count or len(run) == 0:
        return []
    again = np.setdiff1d(np.flatnonzero(~archive.added() & ~archive.trials()), archive.site)
    again = again[~archive.added()[archive.site[again]]]
    u, anything = archive.u[again[0] if len(again) else run[-1]], np.full(len(jitter), np.inf)
    count = (_REPEATS if jitter.any() else 1) - len(again)
    return [PrecisionTarget(archive.append(u), 0, anything, alpha) for _ in range(count)]
