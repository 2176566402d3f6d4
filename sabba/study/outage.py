"""Telling a simulator that is broken from one that only fails on some designs.

A licence that has run out must not pass for a region to avoid. So when designs fail in a row, the
study runs one that has worked before, and stops if that fails too.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.archive import Archive
from sabba.core.loop import Context, Task, Termination
from sabba.result import FailedEvaluation, Status

# A simulator that has failed on this many designs and worked on none is broken: two usual batches.
_HOPELESS = 16
# One that has worked is checked after this many designs in a row, and before a run ends on any.
_SUSPECT = 8


@dataclass
class Outage:
    """The designs that have lately been given up, by their rows in the archive.

    Attributes:
        rows: Those since the last round with a success.
        doubtful: Those of that round itself, during which the simulator may have broken.
        check: The row in which a design that has worked was last run again.
    """

    rows: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    check: int | None = None

    def note(self, failed: list[int], *, any_worked: bool) -> None:
        if any_worked:
            self.rows, self.doubtful, self.check = [], failed, None
        else:
            self.rows += failed

    def is_proven(self, archive: Archive, *, ending: bool = False) -> bool:
        if archive.level.any() or self.check is not None:
            return self.check in self.rows
        return len(self.rows) >= (1 if ending and not archive.measured.any() else _HOPELESS)

    def allowed(self, archive: Archive, tasks: list[Task]) -> list[Task]:
        """While nothing has worked, no more of `tasks` than it takes to tell."""
        if self.rows and not archive.level.any():
            return tasks[: _HOPELESS - len(self.rows)]
        return tasks

    def checks(self, context: Context, *, ending: bool = False) -> list[Task]:
        """The evaluation that settles a doubt, if there is one."""
        archive = context.archive
        due = self.rows or self.doubtful if ending else len(self.rows) >= _SUSPECT
        if not due or len(worked := np.flatnonzero(archive.level)) == 0:
            return []
        row = int(worked[np.lexsort((archive.cost[worked], archive.failed[worked]))[0]])
        self.check = archive.append_trial(archive.u[row])
        return [Task(self.check, 1 - context.options.confidence, effort=FEWEST_REPLICATIONS)]

    def termination(self, last: FailedEvaluation) -> Termination:
        if self.check in self.rows:
            what = (
                "has stopped working, even on a design that it ran before. With path, the same "
                "command goes on once that is mended, and blames no design. It failed with"
            )
        else:
            what = f"failed on all {len(self.rows)} designs tried"
        return Termination(
            Status.FAILED, f"The simulator {what}: {last.reason}\n{last.detail}".rstrip()
        )

    def forgive(self, archive: Archive) -> None:
        archive.set(np.array(self.rows + self.doubtful, dtype=int), failed=False)
        self.rows, self.doubtful, self.check = [], [], None
