"""BoTorch on the problems with several fidelities: at one level, and with its `MOMF`.

Both have favours that no user has. Their dearest level gives exact values, however coarse it is,
and they are stopped the moment the designs that they believe best truly cover the front.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from experiments.peers.covering import REPLICATIONS, Stopping
from experiments.peers.methods import botorch
from experiments.problems import draw
from experiments.problems.fins import ITERATIVE_FIN, mesh_fin
from experiments.problems.levels import momf
from fidelity.box import Array
from fidelity.dominance import pareto_mask


def _after(steps: int, x: Array) -> Array:
    step, state = ITERATIVE_FIN.problem().provider.step, None
    for _ in range(steps):
        iterate = step(x, state)
        state = iterate.state
    return np.array(iterate.values)


# problem: its two cheap levels, and the costs of those and of one that is as good as the truth
LEVELS: dict[str, tuple[list[Callable[[Array], Array]], tuple[float, ...]]] = {
    "Mesh-fin": ([partial(mesh_fin, level=level) for level in (0, 1)], (1, 4, 16)),
    "Iterative-fin": ([partial(_after, steps) for steps in (12, 24)], (12, 24, 47)),
    "MOMFBraninCurrin": ([partial(momf.branin_currin, s=s) for s in (0, 0.5)], momf.COSTS),
    "MOMFPark": ([partial(momf.park, s=s) for s in (0, 0.5)], momf.COSTS),
}


def one_level(problem: str, seed: int, rtol: float, most: int) -> list[tuple[float, float]]:
    """qLogNEHVI on the truth. Gives the cost and the distance after each evaluation."""
    referee = Stopping(draw(problem), seed, REPLICATIONS, rtol)
    referee.deviation = 0.0
    botorch(referee, seed, most)
    price = LEVELS[problem][1][-1]
    return [(price * spent / REPLICATIONS, rtol * behind) for spent, behind in referee.curve]


def multi_fidelity(problem: str, seed: int, rtol: float, most: int) -> list[tuple[float, float]]:
    """`MOMF` at s = 0, 0.5 and 1, with s itself as the trust objective.

    Its designs are those run at any level that its model believes best at s = 1. It is not charged
    for measuring them there.
    """
    import torch
    from botorch.acquisition.multi_objective.multi_fidelity import MOMF
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf_mixed
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    case, (cheap, costs) = draw(problem), LEVELS[problem]
    (low, high), models = np.transpose(case.benchmark.bounds), [*cheap, case.truth]
    d, ideal, extent = len(low), case.front.min(axis=0), case.whole.extent

    def observed(row: Array) -> Array:
        values = models[round(2 * row[-1])](low + row[:-1] * (high - low))
        return np.r_[(ideal - values) / extent, row[-1]]

    def price(rows: Any) -> Any:
        return torch.tensor(costs, dtype=torch.float64)[(2 * rows[..., -1:]).round().long()]

    torch.manual_seed(seed)
    first = [0.0] * (2 * d + 2) + [0.5] * (d + 1) + [1.0] * 2
    sobol = torch.quasirandom.SobolEngine(d, scramble=True, seed=seed)
    rows = np.c_[sobol.draw(len(first), dtype=torch.float64).numpy(), first]
    seen, curve = np.array([observed(row) for row in rows]), []
    cube = torch.tensor([[0.0] * (d + 1), [1.0] * (d + 1)], dtype=torch.float64)
    corner = torch.tensor([-1.1, -1.1, -0.1], dtype=torch.float64)
    while True:
        x, y = torch.from_numpy(rows), torch.from_numpy(seen)
        model = SingleTaskGP(x, y, torch.full_like(y, 1e-6))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        at_top = torch.from_numpy(np.c_[rows[:, :-1], np.ones(len(rows))])
        picks = pareto_mask(-model.posterior(at_top).mean.detach().numpy()[:, :2])
        distance = case.score(low + rows[picks, :-1] * (high - low)).distance
        curve.append((float(price(x).sum()), distance))
        if distance <= 2 * rtol or len(rows) >= most:
            return curve
        cells = FastNondominatedPartitioning(corner, y)
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        best, _ = optimize_acqf_mixed(
            MOMF(model, corner, cells, sampler, cost_call=price),
            cube,
            q=1,
            num_restarts=4,
            raw_samples=128,
            fixed_features_list=[{d: s} for s in momf.FIDELITIES],
            options={"maxiter": 50},
        )
        rows = np.vstack([rows, best.numpy()])
        seen = np.vstack([seen, observed(rows[-1])])


PEERS = {"BoTorch": one_level, "MOMF": multi_fidelity}


def run_peer(method: str, problem: str, seed: int, rtol: float, most: int) -> dict[str, Any]:
    """Where `done` is false the peer made its `most` evaluations, and `cost` is a lower bound."""
    __import__("botorch")

    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        curve = PEERS[method](problem, seed, rtol, most)
    (cost, distance), seconds = curve[-1], time.process_time() - began
    return {"cost": cost, "done": bool(distance <= 2 * rtol), "seconds": seconds, "curve": curve}
