"""What the study needs from a loop: rounds of tasks, and in the end a termination."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fronts.band import Band
from sabba.core.archive import Archive
from sabba.core.clock import Clock
from sabba.core.options import Options
from sabba.core.tolerance import Scale
from sabba.problem import Problem
from sabba.problem.region import Region
from sabba.result import Status

_MOST_DESIGNS = 20_000


@dataclass(frozen=True, eq=False)
class Context:
    """The parts of a study that its loops share."""

    problem: Problem
    options: Options
    region: Region
    archive: Archive
    clock: Clock = field(default_factory=Clock)

    def left(self) -> float:
        """The cost that may still be spent, within both the budget and the time limit."""
        spent = float(self.archive.cost.sum())
        return min(self.options.budget - spent, self.clock.buys(spent))

    def designs_left(self) -> int:
        """How many more designs the default optimizer may try."""
        return max((self.options.designs or _MOST_DESIGNS) - self.archive.designs, 0)

    def row_at(self, u: Array) -> int | None:
        """A design's first row, which is new if need be; `None` if that is one design too many."""
        row = self.archive.find(u)
        return self.archive.append(u) if row is None and self.designs_left() else row

    def of_interest(self, rows: Indices | slice = slice(None)) -> Mask:
        """Mark the archive's `rows` whose boxes touch the region of interest."""
        boxes = self.archive.boxes(rows)[:, : self.problem.outputs.m]
        return self.problem.outputs.of_interest(boxes.lower, boxes.upper)

    def rng(self, *key: int) -> np.random.Generator:
        """A stream that depends only on the seed and `key`, whose first entry names its use."""
        return np.random.default_rng(np.random.SeedSequence(self.options.seed, spawn_key=key))


# The first entries of the keys of random streams.
EVALUATION, SEARCH, OPTIMIZER, AUDIT, REALIZATION, COMMON = range(6)


@dataclass(frozen=True, eq=False)
class Task:
    """Run the next level of an archive row. The other fields are those of a `Request`."""

    row: int
    alpha: float
    target: Array | None = None
    effort: float | None = None
    model: int | None = None


@dataclass(frozen=True)
class Termination:
    status: Status
    message: str


@dataclass(frozen=True, eq=False)
class Findings:
    """The best front so far: designs `u` with `boxes`, and the band.

    `rows` are the archive's rows for the designs, or -1 where the archive has none. `alive` marks
    the archive's rows that may still be optimal, and `infeasible` those that the surrogate rules
    out. The promise holds at `achieved` times the tolerance. The band is in units of `band_scale`
    times the tolerance, and `band_u` has a design for each of its rays, or NaN.
    """

    u: Array
    boxes: Box
    measured: Mask
    rows: Indices
    alive: Mask
    scale: Scale | None
    band: Band | None
    notices: list[str] = field(default_factory=list)
    infeasible: Mask | None = None
    achieved: float = np.inf
    band_scale: float = 1.0
    band_u: Array | None = None


class Loop(Protocol):
    """Decides what to evaluate. Its choices follow from the archive, its memory and the seed."""

    @property
    def gap(self) -> float: ...

    @property
    def forecast(self) -> float: ...

    def next_round(self) -> list[Task] | Termination: ...

    def stop(self) -> None:
        """The run ends early: take in all that has come, for `findings`."""

    def findings(self) -> Findings: ...

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None: ...
