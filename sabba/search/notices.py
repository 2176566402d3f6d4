"""What the default optimizer has found out about a problem, and its user should know."""

from __future__ import annotations

import numpy as np

from fidelity.models import Models
from sabba.core.loop import Context
from sabba.search.front_bounds import FrontBounds
from sabba.search.ladder import Ladder


def notices(context: Context, bounds: FrontBounds, ladder: Ladder) -> list[str]:
    archive, outputs, training = context.archive, bounds.outputs, bounds.predictor.training
    found = []
    for j in np.flatnonzero(training.penalties.any(axis=0)):
        rows = np.flatnonzero(training.penalties[:, j])
        value = np.median(archive.center[rows, j]) * outputs.signs[j]
        found.append(
            f"{outputs.names[j]!r} is about {value:.3g} on {len(rows)} designs, far from all its "
            "other values. That was taken for a penalty or a pole, and the region is left out like "
            "one where the simulator fails. Return NaN there to say so."
        )
    if training.stale.any():
        names = " and ".join(repr(outputs.names[j]) for j in np.flatnonzero(training.stale))
        found.append(
            f"The simulator contradicted an added row in {names}, so the added rows were not used. "
            "They may come from another version of the simulator."
        )
    if outputs.limited and not bounds.sure.any():
        name = outputs.limited[int(bounds.most_excess.min(axis=0).argmax())]
        found.append(
            f"No design was shown to meet all the limits; the hardest is that on {name!r}."
        )
    provider = context.problem.provider
    if not isinstance(provider, Models):
        return found
    for level in ladder.misleading:
        share, name = max(zip(ladder.unexplained[level], outputs.names, strict=True))
        found.append(
            f"{provider.label(level)} explains only {1 - share:.0%} of the variance of "
            f"{name!r} on the last model, so it was of no use. It misleads, or is unrelated."
        )
    return found
