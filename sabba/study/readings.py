"""What a result keeps of a study's archive, so that it can predict without the study."""

from __future__ import annotations

from sabba.core.loop import Context
from sabba.core.training_data import TrainingData
from sabba.result.records import Readings
from sabba.search.ladder import Ladder


def readings_of(context: Context) -> tuple[Readings, ...]:
    """The cheaper levels that tell of the truth, and last the provider's boxes as they came."""
    archive = context.archive
    rows = archive.bounded()
    if archive.added().any() and TrainingData(context).stale.any():
        rows &= ~archive.added()
    truth = Readings(
        archive.u[rows],
        archive.center[rows],
        archive.error[rows],
        archive.std[rows],
        archive.samples[rows],
    )
    if not (context.options.searches and rows.any() and archive.levels.numbers()):
        return (truth,)
    cheaper = (
        Readings(archive.u[seen.sites], seen.center, seen.error, seen.std, seen.samples.astype(int))
        for seen in map(archive.levels.seen, Ladder(context).useful)
    )
    return (*cheaper, truth)
