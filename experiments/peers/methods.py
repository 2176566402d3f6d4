"""pymoo, BoTorch and Optuna on the benchmark problems, with two favours that no user has.

They are handed the right fidelity, and they are stopped the moment the designs that look
non-dominated truly cover the front to twice the tolerance.
"""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

from experiments.problems.cases import NOISE_SHARE
from fidelity.box import Array
from fidelity.dominance import pareto_mask
from fronts.indicators import epsilon
from sabba.benchmarks import BENCHMARKS, Benchmark

REPLICATIONS = 1024


class Referee:
    """Simulates for a peer, in the unit cube and in units of the front's extent, and stops it."""

    def __init__(self, benchmark: Benchmark, seed: int, rtol: float, replications: int) -> None:
        self._benchmark, self._rng, self._rtol = benchmark, np.random.default_rng(seed), rtol
        self._ideal, self._extent = benchmark.front.min(axis=0), benchmark.extent
        self._front = (benchmark.front - self._ideal) / self._extent
        self.d, self.replications = len(benchmark.bounds), replications
        self.deviation = NOISE_SHARE / np.sqrt(replications)
        self.u, self._true, self.seen = np.empty((0, self.d)), np.empty((0, 2)), np.empty((0, 2))
        self.covered, self.picks, self.seconds = False, 0, 0.0
        self.curve: list[tuple[int, float]] = []

    def simulate(self, u: Array) -> Array:
        low, high = np.transpose(self._benchmark.bounds)
        true = (self._benchmark.function(low + u * (high - low)) - self._ideal) / self._extent
        seen = true + self.deviation * self._rng.standard_normal(true.shape)
        self.u, self._true = np.vstack([self.u, u]), np.vstack([self._true, true])
        self.seen = np.vstack([self.seen, seen])
        return seen

    def satisfied(self, believed: Array | None = None) -> bool:
        """Whether the designs that look best, by their means or as `believed`, cover the front."""
        began = time.process_time()
        picks = pareto_mask(self.seen if believed is None else believed)
        behind = epsilon(self._true[picks], self._front) / self._rtol
        self.covered, self.picks = behind <= 2, int(picks.sum())
        self.curve.append((len(self.u) * self.replications, behind))
        self.seconds += time.process_time() - began
        return self.covered


def nsga2(referee: Referee, seed: int, most: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination
    from pymoo.problems.static import StaticProblem

    shape, algorithm = Problem(n_var=referee.d, n_obj=2, xl=0.0, xu=1.0), NSGA2(pop_size=40)
    algorithm.setup(shape, seed=seed, termination=NoTermination())
    while len(referee.u) < most:
        asked = algorithm.ask()
        algorithm.evaluator.eval(StaticProblem(shape, F=referee.simulate(asked.get("X"))), asked)
        algorithm.tell(infills=asked)
        if referee.satisfied():
            return


def botorch(referee: Referee, seed: int, most: int) -> None:
    """qLogNEHVI with known noise, and a reference point a tenth of the extent past the nadir."""
    import torch
    from botorch.acquisition.multi_objective.logei import (
        qLogNoisyExpectedHypervolumeImprovement as Acquisition,
    )
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    sobol = torch.quasirandom.SobolEngine(referee.d, scramble=True, seed=seed)
    referee.simulate(sobol.draw(2 * referee.d + 2, dtype=torch.float64).numpy())
    cube = torch.tensor([[0.0] * referee.d, [1.0] * referee.d], dtype=torch.float64)
    while True:
        x, y = torch.from_numpy(referee.u), torch.from_numpy(-referee.seen)
        model = SingleTaskGP(x, y, torch.full_like(y, referee.deviation**2))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        # Below full fidelity the means are too noisy to pick by, so the model picks.
        thrifty = referee.replications < REPLICATIONS
        believed = -model.posterior(x).mean.detach().numpy() if thrifty else None
        if referee.satisfied(believed) or len(x) >= most:
            return
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        acquisition = Acquisition(model, [-1.1, -1.1], x, sampler=sampler, prune_baseline=True)
        best, _ = optimize_acqf(
            acquisition, cube, q=1, num_restarts=4, raw_samples=128, options={"maxiter": 50}
        )
        referee.simulate(best.numpy())


def optuna(referee: Referee, seed: int, most: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=2 * referee.d + 2)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    while len(referee.u) < most:
        trial = study.ask()
        u = np.array([[trial.suggest_float(f"x{i}", 0, 1) for i in range(referee.d)]])
        study.tell(trial, referee.simulate(u)[0].tolist())
        if referee.satisfied():
            return


# name: (method, its library, replications in the search, most evaluations)
PEERS = {
    "NSGA-II": (nsga2, "pymoo.algorithms.moo.nsga2", REPLICATIONS, 20_000),
    "BoTorch": (botorch, "botorch", REPLICATIONS, 150),
    "Optuna": (optuna, "optuna._gp.acqf", REPLICATIONS, 150),
    "BoTorch at 256": (botorch, "botorch", 256, 100),
    "BoTorch at 64": (botorch, "botorch", 64, 100),
}


def run_peer(method: str, problem: str, seed: int, rtol: float) -> dict[str, Any]:
    """Where `done` is false the peer reached its most evaluations, and `cost` is a lower bound."""
    search, library, replications, most = PEERS[method]
    __import__(library)
    referee = Referee(BENCHMARKS[problem], seed, rtol, replications)
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        search(referee, seed, most)
    seconds = time.process_time() - began - referee.seconds
    measuring = referee.picks * REPLICATIONS * (replications < REPLICATIONS)
    cost = len(referee.u) * replications + measuring
    return {"cost": cost, "done": referee.covered, "seconds": seconds, "curve": referee.curve}
