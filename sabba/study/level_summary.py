"""What was spent on each level of a provider, and how well each foretold the truth."""

from __future__ import annotations

import numpy as np

from fidelity.models import Models
from sabba.core.loop import Context
from sabba.result import Level
from sabba.search.ladder import Ladder

# A straight line passes through any two designs.
_FEWEST_PAIRS = 3


def level_summary(context: Context) -> tuple[Level, ...]:
    """Cheapest first. Their costs add up to the archive's; a provider of one level has none."""
    archive, provider = context.archive, context.problem.provider
    ladder = isinstance(provider, Models)
    if not (ladder or archive.levels.numbers()):
        return ()
    names = _names(context)
    run, unexplained = archive.bounded() & ~archive.added(), Ladder(context).unexplained
    table, levels = archive.levels.of(np.arange(len(archive))), []
    for k in range(len(names) - 1) if ladder else archive.levels.numbers():
        seen, explained = archive.levels.seen(k), {}
        if k in unexplained and run[seen.sites].sum() >= _FEWEST_PAIRS:
            shares = (1 - unexplained[k]).tolist()
            explained = dict(zip(context.problem.outputs.names, shares, strict=True))
        name = names[k] if k < len(names) else f"level {k}"
        levels.append(Level(name, float(table[table[:, 0] == k, 2].sum()), len(seen), explained))
    total = float(archive.cost.sum())
    rest, paid = total - sum(level.cost for level in levels), archive.level > 0
    if ladder:
        designs = len(np.unique(archive.site[paid]))
        levels.append(Level(names[-1], rest if designs else 0.0, designs))
    elif rest > 1e-9 * total:
        others = paid & ~np.isin(np.arange(len(archive)), table[:, 1])
        levels.append(Level("other runs", rest, len(np.unique(archive.site[others]))))
    return tuple(levels)


def _names(context: Context) -> list[str]:
    provider = context.problem.provider
    if isinstance(provider, Models):
        return [provider.label(k) for k in range(len(provider.models))]
    return [f"up to step {step}" for step in getattr(provider, "checkpoints", ())]
