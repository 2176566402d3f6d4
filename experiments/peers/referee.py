"""What a peer runs on: a case in the unit cube, with its true front scaled to the unit cube too."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable

import numpy as np

from experiments.problems.cases import NOISE_SHARE, Case
from fidelity.box import Array


class Referee:
    """Simulates for a peer, and records what it tried.

    A design is given `replications`, with normal noise of a fifth of the extent, or is exact with
    none. After the `m` objectives comes the excess over each limit, as a share of that limit.

    Attributes:
        u, true, seen: Each design, its true outputs, and those that the peer was told.
        times: The peer's CPU seconds when it asked for each design.
        believed: The peer's latest estimate of the outputs of designs, if it offers one.
    """

    def __init__(self, case: Case, seed: int, replications: int | None) -> None:
        self.case, self.replications, self._rng = case, replications, np.random.default_rng(seed)
        self.d, self.m = len(case.benchmark.bounds), case.front.shape[1]
        caps = np.array(list(case.limits.values()))
        self._zero = np.r_[case.front.min(axis=0), caps]
        self._unit = np.r_[case.whole.extent, np.where(caps == 0, 1, np.abs(caps))]
        self.deviation = NOISE_SHARE / np.sqrt(replications) if replications else 0.0
        self.u, self.true = np.empty((0, self.d)), np.empty((0, len(self._zero)))
        self.seen = self.true.copy()
        self.believed: Callable[[Array], Array] | None = None
        self.times: list[float] = []
        self._began = time.process_time()

    @property
    def seconds(self) -> float:
        return time.process_time() - self._began

    def run(self, search: Callable[..., None], seed: int, most: int, **options: int) -> None:
        self._began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            search(self, seed, most, **options)

    def designs(self, u: Array) -> Array:
        low, high = np.transpose(self.case.benchmark.bounds)
        return self.case.whole.space.inside(low + u * (high - low))

    def simulate(self, u: Array) -> Array:
        self.times += [self.seconds] * len(u)
        true = (self.case.truth(self.designs(u)) - self._zero) / self._unit
        seen = true + self.deviation * self._rng.standard_normal(true.shape)
        # The peers take only numbers, so at a pole they are told the worst value seen.
        if not (finite := np.isfinite(seen)).all():
            worst = np.vstack([self.seen, np.where(finite, seen, 1.0)]).max(axis=0)
            seen = np.where(finite, seen, worst)
        self.u, self.true = np.vstack([self.u, u]), np.vstack([self.true, true])
        self.seen = np.vstack([self.seen, seen])
        return seen

    def satisfied(self) -> bool:
        """Whether the peer may stop before its most evaluations."""
        return False
