"""A peer's cost to cover the front, with two favours that no user has.

It is handed the right fidelity, and it is stopped the moment the designs that look non-dominated
truly cover the front to twice the tolerance.
"""

from __future__ import annotations

import time
from typing import Any

from experiments.peers.methods import METHODS
from experiments.peers.referee import Referee
from experiments.problems import draw
from experiments.problems.cases import Case
from fidelity.dominance import pareto_mask
from fronts.indicators import epsilon

REPLICATIONS = 1024
# name: its method, its replications in the search, and its most evaluations
PEERS = {
    "NSGA-II": ("NSGA-II", REPLICATIONS, 20_000),
    "BoTorch": ("BoTorch", REPLICATIONS, 150),
    "Optuna": ("Optuna", REPLICATIONS, 150),
    "BoTorch at 256": ("BoTorch", 256, 100),
    "BoTorch at 64": ("BoTorch", 64, 100),
}


class Stopping(Referee):
    """Stops a peer as soon as it has covered the front."""

    def __init__(self, case: Case, seed: int, replications: int, rtol: float) -> None:
        super().__init__(case, seed, replications)
        self._each, self._rtol = replications, rtol
        self._front = (case.front - case.front.min(axis=0)) / case.whole.extent
        self.covered, self.picks, self.judging = False, 0, 0.0
        self.curve: list[tuple[int, float]] = []

    def satisfied(self) -> bool:
        """Whether the designs that look best cover the front."""
        # Below full fidelity the means are too noisy to pick by, so the model picks.
        thrifty = self._each < REPLICATIONS and self.believed is not None
        values = self.believed(self.u) if thrifty else self.seen
        began = time.process_time()
        picks = pareto_mask(values)
        behind = epsilon(self.true[picks], self._front) / self._rtol
        self.covered, self.picks = behind <= 2, int(picks.sum())
        self.curve.append((len(self.u) * self._each, behind))
        self.judging += time.process_time() - began
        return self.covered


def run_peer(method: str, problem: str, seed: int, rtol: float) -> dict[str, Any]:
    """Where `done` is false the peer reached its most evaluations, and `cost` is a lower bound."""
    name, replications, most = PEERS[method]
    search, library = METHODS[name]
    __import__(library)
    referee = Stopping(draw(problem), seed, replications, rtol)
    referee.run(search, seed, most)
    seconds = referee.seconds - referee.judging
    measuring = referee.picks * REPLICATIONS * (replications < REPLICATIONS)
    cost = len(referee.u) * replications + measuring
    return {"cost": cost, "done": referee.covered, "seconds": seconds, "curve": referee.curve}
