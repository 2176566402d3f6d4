"""The problems behind the release's run files. The release runs this file too, so keep to its API.

Each simulator writes what it does into a `Ledger`, so a test can tell work that is done twice.
"""

import hashlib

import numpy as np
from scipy import stats

import sabba

OPTIONS = {"rtol": 0.1, "seed": 0}
ROBBO = {"rtol": 0.02, "seed": 0}
BRS = {"points": 20, "seed": 0}
COMPARE = {"strategies": ["nested", "sabba"], "optimizer": "random", "designs": 12, "rtol": 0.1}


class Ledger:
    """The cost of a simulator's calls, and for each a mark that only the same work would repeat."""

    def __init__(self, interrupt_at=None):
        self.cost, self.marks, self._interrupt_at = 0, [], interrupt_at

    def pay(self, cost, *work):
        if len(self.marks) == self._interrupt_at:
            raise KeyboardInterrupt
        self.cost += cost
        text = " ".join(f"{number:.10g}" for number in np.hstack(work))
        self.marks.append(hashlib.sha256(text.encode()).hexdigest()[:12])


def truth(x):
    """A cost, a gain and a load. The optimal designs are those with b = 0."""
    return np.array([x[0], -((1 - x[0]) ** 2) - x[1], x[0] + x[1]])


def _problem(simulator):
    variables, objectives = {"a": (0, 1), "b": (0, 1)}, {"cost": "min", "gain": "max"}
    return sabba.Problem(simulator, variables, objectives, limits={"load": (None, 1.6)})


def exact(ledger):
    def f(x):
        ledger.pay(1, x)
        return truth(x)

    return _problem(f)


def monte_carlo(ledger):
    def simulate(x, n, rng):
        noise = rng.normal(size=(n, 3))
        ledger.pay(n, x, noise[0])
        return truth(x) + 0.2 * noise

    return _problem(sabba.MonteCarlo(simulate))


def quasi_monte_carlo(ledger):
    def model(x, u):
        ledger.pay(len(u), x, u[0])
        return truth(x) + 0.5 * u

    return _problem(sabba.QuasiMonteCarlo(model, [stats.norm()] * 3))


def iterative(ledger):
    def step(x, done):
        done = (done or 0) + 1
        ledger.pay(1, x, done)
        return sabba.Iterate(truth(x) + 0.8**done, done, error=np.full(3, 1.5 * 0.8**done))

    return _problem(sabba.Iterative(step))


def discretized(ledger):
    def solve(x, level):
        ledger.pay(4**level, x, level)
        return truth(x) + (1 + x[0]) * 4.0**-level

    return _problem(sabba.Discretized(solve))


def simulated_noise(ledger):
    """Its levels cost 1 each and call nothing, so they are counted at the provider."""
    provider = sabba.SimulatedNoise(truth, ranges=[1, 2, 2])
    evaluate = provider.evaluate

    def counted(request):
        estimate = evaluate(request)
        ledger.pay(1, request.x, estimate.value)
        return estimate

    provider.evaluate = counted
    return _problem(provider)


def sphere(ledger):
    """Three objectives whose front is an eighth of the unit sphere."""

    def f(x):
        ledger.pay(1, x)
        up, around = 0.5 * np.pi * x[:2]
        unit = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        return (1 + (x[2] - 0.5) ** 2) * np.array(unit)

    return sabba.Problem(f, [(0, 1)] * 3, 3)


PROVIDERS = (exact, monte_carlo, quasi_monte_carlo, iterative, discretized, simulated_noise)
STUDIES = {make.__name__: make for make in PROVIDERS} | {"confirming": monte_carlo}
