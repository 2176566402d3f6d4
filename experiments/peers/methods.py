"""pymoo, BoTorch and Optuna, each run on a `Referee` for at `most` so many designs."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from experiments.peers.referee import Referee
from fidelity.box import Array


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


def botorch(referee: Referee, seed: int, most: int, batch: int = 1) -> None:
    """qLogNEHVI with known noise, and a reference point a tenth of the extent past the nadir."""
    import torch
    from botorch.acquisition.multi_objective.logei import (
        qLogNoisyExpectedHypervolumeImprovement as Acquisition,
    )
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.exceptions import ModelFittingError
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    sobol = torch.quasirandom.SobolEngine(referee.d, scramble=True, seed=seed)
    referee.simulate(sobol.draw(_first(referee, batch), dtype=torch.float64).numpy())
    cube = torch.tensor([[0.0] * referee.d, [1.0] * referee.d], dtype=torch.float64)
    m, limited = referee.m, {}
    if limits := range(m, referee.seen.shape[1]):
        limited = {
            "objective": IdentityMCMultiOutputObjective(list(range(m))),
            "constraints": [lambda negated, j=j: -negated[..., j] for j in limits],
        }
    while True:
        x, y = torch.from_numpy(referee.u), torch.from_numpy(-referee.seen)
        # An exact output gets the least noise that GPyTorch takes.
        noise = torch.ones_like(y) * (referee.deviation**2 or 1e-6 * y.var(dim=0))
        model = SingleTaskGP(x, y, noise)
        with suppress(ModelFittingError):
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

        def believed(u: Array, model: Any = model) -> Array:
            with torch.no_grad():
                return -model.posterior(torch.from_numpy(u)[:, None]).mean[:, 0].numpy()

        referee.believed = believed
        if referee.satisfied() or len(x) >= most:
            return
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        best, _ = optimize_acqf(
            Acquisition(model, [-1.1] * m, x, sampler=sampler, prune_baseline=True, **limited),
            cube,
            q=min(batch, most - len(x)),
            num_restarts=4,
            raw_samples=128,
            options={"maxiter": 50},
            sequential=batch > 1,
        )
        referee.simulate(best.numpy())


def optuna(referee: Referee, seed: int, most: int, batch: int = 1, *, tpe: bool = False) -> None:
    """`GPSampler`; or `TPESampler` at its defaults, for problems without limits."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    m, limited = referee.m, bool(referee.case.limits)
    sampler = optuna.samplers.GPSampler(
        seed=seed,
        n_startup_trials=_first(referee, batch),
        deterministic_objective=not referee.deviation,
        constraints_func=(lambda trial: referee.seen[trial.number, m:]) if limited else None,
    )
    sampler = optuna.samplers.TPESampler(seed=seed) if tpe else sampler
    study = optuna.create_study(directions=["minimize"] * m, sampler=sampler)
    case, kinds, space, widths = referee.case, optuna.distributions, {}, []
    for i, (low, high) in enumerate(case.benchmark.bounds):
        widths.append(width := int(high - low) if i in case.integers else 1)
        if not case.choices.get(i, True):
            space[f"x{i}"] = kinds.CategoricalDistribution(range(width + 1))
        else:
            kind = kinds.IntDistribution if i in case.integers else kinds.FloatDistribution
            space[f"x{i}"] = kind(0, width)
    while len(referee.u) < most:
        trials = [study.ask(space) for _ in range(min(batch, most - len(referee.u)))]
        u = np.array([[trial.params[name] for name in space] for trial in trials]) / widths
        for trial, seen in zip(trials, referee.simulate(u), strict=True):
            study.tell(trial, seen[:m].tolist())
        if referee.satisfied():
            return


def _first(referee: Referee, batch: int) -> int:
    """2d + 2 designs, in whole rounds."""
    return batch * -(-(2 * referee.d + 2) // batch)


# name: the method, and the module to import before it is timed
METHODS = {
    "NSGA-II": (nsga2, "pymoo.algorithms.moo.nsga2"),
    "BoTorch": (botorch, "botorch"),
    "Optuna": (optuna, "optuna._gp.acqf"),
    "Optuna TPE": (partial(optuna, tpe=True), "optuna"),
}
