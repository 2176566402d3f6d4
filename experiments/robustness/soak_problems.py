"""One small problem under each provider, which notes every evaluation that it finishes."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sabba
from fidelity.box import Array
from fidelity.provider import Exact, Splittable

# Seconds that an evaluation takes at least, so that kills fall inside evaluations too.
_PACE = 0.01


def _front(x: Array) -> Array:
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]])


def _noisy(x: Array, n: int, rng: np.random.Generator) -> Array:
    return _front(x) + 0.1 * rng.normal(size=(n, 2))


def _step(x: Array, error: float | None) -> sabba.Iterate:
    error = 0.5 * (error or 1.0)
    return sabba.Iterate(_front(x) + error, error, residual=error)


def _uncertain(home: Path) -> sabba.QuasiMonteCarlo:
    from scipy import stats

    return sabba.QuasiMonteCarlo(lambda x, u: _front(x) + 0.1 * u, [stats.norm()] * 2)


def _program(home: Path) -> Exact:
    script = 'BEGIN { print "f1 =", {{x0}}; print "f2 =", 1 - sqrt({{x0}}) + {{x1}} }'
    names = {"variables": ["x0", "x1"], "outputs": ["f1", "f2"]}
    return Exact(sabba.Command(["awk", script], home=home, **names))


PROVIDERS: dict[str, Callable[[Path], Any]] = {
    "function": lambda home: Exact(_front),
    "MonteCarlo": lambda home: sabba.MonteCarlo(_noisy),
    "common numbers": lambda home: sabba.MonteCarlo(_noisy, common=True),
    "QuasiMonteCarlo": _uncertain,
    "Iterative": lambda home: sabba.Iterative(_step),
    "Discretized": lambda home: sabba.Discretized(lambda x, level: _front(x) + 0.2 * 4.0**-level),
    "Models": lambda home: sabba.Models(
        [lambda x: 1.1 * _front(x), sabba.MonteCarlo(_noisy)], cost=[1, 2]
    ),
    "SimulatedNoise": lambda home: sabba.SimulatedNoise(_front, [1, 2]),
    "Command": _program,
}


def problem(name: str, log: str) -> sabba.Problem:
    """Each finished evaluation adds one byte to the file `log`."""
    provider = PROVIDERS[name](Path(log).parent)
    kind = type(provider)
    last = "merge" if isinstance(provider, Splittable) else "evaluate"

    def noted(self: Any, *arguments: Any) -> sabba.Estimate:
        time.sleep(_PACE)
        estimate = getattr(kind, last)(self, *arguments)
        with open(log, "ab") as file:
            file.write(b".")
        return estimate

    # A subclass, not a wrapper: the study treats some providers by their class.
    provider.__class__ = type(kind.__name__, (kind,), {last: noted})
    return sabba.Problem(provider, [(0, 1)] * 2, 2)
