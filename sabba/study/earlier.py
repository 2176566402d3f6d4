"""What a user brings to a study: earlier results, and designs to run first."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from fidelity.models import Models
from fidelity.monte_carlo import MonteCarlo
from fidelity.provider import Exact
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.answers import Answer, earlier_answers
from sabba.core.archive import Archive
from sabba.core.loop import Context, Task
from sabba.core.targets import PrecisionTarget
from sabba.problem.region import distinct
from sabba.search.confirmation import Confirmations
from sabba.study.data_rows import DataRows
from surrogates.protocol import DEVIATIONS

# The widest range of a few dozen normal replications is at least about this many deviations.
_RANGE = 4.0
_MOST_HEADINGS = 10


def borrow(archive: Archive, designs: Array, answers: list[Answer]) -> None:
    """Take in earlier results, except those that the archive holds already."""
    for u, answer in zip(designs, answers, strict=True):
        rows = _rows_at(archive, u)
        same = (archive.center[rows] == answer.center) & (archive.error[rows] <= answer.error)
        if not same.all(axis=1).any():
            archive.borrow(u, answer)


def bring_in(context: Context, data: DataRows) -> list[str]:
    """Put `data` into the archive, and return the notices about it."""
    archive, problem, most = context.archive, context.problem, context.options.designs
    u, results, truth = problem.variables.to_unit(data.x), data.has_results, _truth(context)
    new = sum(archive.find(one) is None for one in distinct(u))
    if most is not None and new and archive.designs + new > most:
        raise ValueError(
            f"data has {new:,} new designs, which count towards designs={most:,}; raise designs"
        )
    unstated, sampled = np.isnan(data.errors[results]), _is_sampled(context)
    errors = np.where(unstated, np.inf if sampled else 0.0, data.errors[results])
    std = np.where(np.isfinite(errors) & sampled, errors / DEVIATIONS, np.nan)
    if results.any():
        answers = earlier_answers(problem.outputs, len(errors), data.values[results], errors, std)
        borrow(archive, u[results], answers)
    for one in distinct(u[~results]):
        own = _rows_at(archive, one)
        own = own[~archive.borrowed[own]]
        archive.set(own[0] if len(own) else archive.append(one), given=True)
    notices = []
    if data.others:
        shown = ", ".join(repr(heading[:60]) for heading in data.others[:_MOST_HEADINGS])
        more = " and others" * (len(data.others) > _MOST_HEADINGS)
        notices.append(
            f"In data, no variable or output is named {shown}{more}; that was passed over."
        )
    if unstated.any() and not isinstance(truth, Exact):
        name = problem.outputs.names[int(unstated.any(axis=0).argmax())]
        notices.append(
            f"data has results without an error, such as in {name!r}. They are taken as "
            f"{'single replications' if sampled else 'exact'}; a column '{name}_error' states it."
        )
    return notices


def settle_errors(context: Context) -> None:
    """Give sampled results without an error that of one replication, once some were seen."""
    archive = context.archive
    if context.options.data is None or not (_is_sampled(context) and archive.level.any()):
        return
    rows = np.flatnonzero(archive.added() & archive.measured & ~archive.bounded())
    if len(rows):
        unstated, std = np.isinf(archive.error[rows]), archive.spread / _RANGE
        error = np.where(unstated, DEVIATIONS * std, archive.error[rows])
        archive.set(rows, error=error, std=np.where(unstated, std, archive.std[rows]))


def first_tasks(context: Context) -> list[Task]:
    """Run each given design until it has a box. An outside optimizer's loop does so itself."""
    archive = context.archive
    rows = np.flatnonzero(archive.given & ~archive.bounded()).tolist()
    if not (rows and context.options.searches):
        return []
    anything = np.full(len(context.problem.outputs), np.inf)
    alpha = Confirmations(context).usual_alpha
    targets = (PrecisionTarget(row, 0, anything, alpha, FEWEST_REPLICATIONS) for row in rows)
    return [task for target in targets if (task := target.task(archive))]


def _rows_at(archive: Archive, u: Array) -> Indices:
    site = archive.find(u)
    return np.empty(0, dtype=np.intp) if site is None else np.flatnonzero(archive.site == site)


def _truth(context: Context) -> Any:
    provider = context.problem.provider
    return provider.models[-1] if isinstance(provider, Models) else provider


def _is_sampled(context: Context) -> bool:
    return isinstance(_truth(context), (MonteCarlo, QuasiMonteCarlo))
