"""A peer's designs once it has spent a budget."""

from __future__ import annotations

from typing import Any

import numpy as np

from experiments.peers.methods import METHODS
from experiments.peers.referee import Referee
from experiments.problems import draw
from experiments.problems.reference import Space, trace
from fidelity.dominance import pareto_mask

# About as many designs as `front.x` has.
_PREDICTED = 400


def spend(
    method: str, problem: str, seed: int, calls: int, replications: int | None, batch: int
) -> dict[str, Any]:
    """Run `calls` designs, exact if they have no `replications`, in rounds of `batch`.

    The row has each design in `x`, and the CPU seconds until it was asked for in `times`. With
    noise it also has the designs that the peer takes to be best: `picks` among those it ran, and
    `predicted` anywhere in the bounds, if it offers a model.
    """
    search, library = METHODS[method]
    __import__(library)
    referee = Referee(draw(problem, seed), seed, replications)
    referee.run(search, seed, calls, batch=batch)
    row = {"x": referee.designs(referee.u).tolist(), "times": referee.times}
    if replications:
        values = referee.seen if referee.believed is None else referee.believed(referee.u)
        row["picks"] = referee.designs(referee.u[pareto_mask(values)]).tolist()
    if replications and referee.believed is not None:
        cube, caps = np.array([[0.0, 1.0]] * referee.d), np.full(referee.m, np.inf)
        space = Space(referee.believed, cube, referee.m, caps, smooth=False)
        found = trace(space, referee.u, cover=11, generations=20, points=_PREDICTED)
        row["predicted"] = referee.designs(found.designs).tolist()
    return row
