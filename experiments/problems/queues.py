"""Two queues: the help desk of `examples/simpy_queue.py`, and SimOpt's M/M/1 queue.

Both are first come, first served, so recursions on the waits run many replications at
once. The M/M/1 queue has the parameters of SimOpt's problem MM1-1 (Eckman, Henderson and
Shashaani), and an exact truth. That of the help desk is interpolated between long runs.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev

import sabba
from experiments.problems.cases import Case, on_grid, outputs
from fidelity.box import Array

_AGENTS, _SPEED, _CALLS, _MOST_LOST = (2, 6), (0.8, 2.0), 40, 0.05
# So many replications put the truth's own error near a fiftieth of the tolerance.
_LONG_RUN, _DEGREE = 100_000, 8
_ARRIVAL_RATE, _SERVICE_RATE, _WARM_UP, _CUSTOMERS = 1.5, (1.5, 6.0), 50, 200


def served(servers: int, arrivals: Array, work: Array, patience: Array) -> tuple[Array, Array]:
    """Each customer's time in the system, and whether they gave up; all (customers, runs)."""
    if work.shape[1] == 1:  # As under common random numbers. Arrays of one number are slow.
        found = np.array(list(_one_run(servers, *np.c_[arrivals, work, patience].T.tolist())))
        return found[:, :1], found[:, 1:]
    free, times, lost = np.zeros((servers, work.shape[1])), np.empty_like(work), 0 * work
    for k, arrival in enumerate(arrivals):
        wait = np.maximum(free[0] - arrival, 0)
        lost[k] = gone = wait > patience[k]
        times[k] = np.where(gone, patience[k], wait + work[k])
        free[0] = np.where(gone, free[0], arrival + times[k])
        free.sort(axis=0)
    return times, lost


def _one_run(servers: int, *customers: list[float]) -> Iterator[tuple[float, bool]]:
    free = [0.0] * servers
    for arrival, work, patience in zip(*customers, strict=True):
        wait = max(free[0] - arrival, 0.0)
        if wait <= patience:
            heapq.heapreplace(free, arrival + wait + work)
        yield (patience, True) if wait > patience else (wait + work, False)


def _calls(n: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    shape = _CALLS, n
    arrivals = rng.exponential(2, shape).cumsum(axis=0)
    return arrivals, rng.lognormal(1.7, 0.6, shape), rng.exponential(8, shape)


def _expense(agents: Array, speed: Array) -> Array:
    return agents * (20 + 10 * speed**2)


def _rushes(x: Array, n: int, rng: np.random.Generator) -> Array:
    (agents, speed), (arrivals, work, patience) = x, _calls(n, rng)
    minutes, lost = served(int(agents), arrivals, work / speed, patience)
    return outputs(_expense(agents, speed), minutes.mean(axis=0), lost.mean(axis=0))


@cache
def _long_runs(agents: int) -> list[Chebyshev]:
    """The mean minutes and the share lost, as functions of the speed."""
    speeds = np.interp(np.polynomial.chebyshev.chebpts2(_DEGREE + 1), (-1, 1), _SPEED)
    arrivals, work, patience = _calls(_LONG_RUN, np.random.default_rng(0))
    means = [np.mean(served(agents, arrivals, work / s, patience), axis=(1, 2)) for s in speeds]
    return [Chebyshev.fit(speeds, column, _DEGREE) for column in np.transpose(means)]


def _desk_truth(x: Array) -> Array:
    agents, speed = x[..., 0].round(), x[..., 1]
    found = outputs(_expense(agents, speed), 0.0, 0.0)
    for count in np.unique(agents):
        means = outputs(*(mean(speed) for mean in _long_runs(int(count))))
        found[..., 1:] = np.where((agents == count)[..., None], means, found[..., 1:])
    return found


def _desk() -> sabba.Problem:
    return sabba.Problem(
        sabba.MonteCarlo(_rushes, exact="expense"),
        {"agents": sabba.Integer(*_AGENTS), "speed": _SPEED},
        {"expense": "min", "minutes": "min"},
        limits={"lost": (None, _MOST_LOST)},
    )


def _sojourns(x: Array, n: int, rng: np.random.Generator) -> Array:
    shape = _WARM_UP + _CUSTOMERS, n
    arrivals = rng.exponential(1 / _ARRIVAL_RATE, shape).cumsum(axis=0)
    work = rng.exponential(1 / x[0], shape)
    # With one server, a customer leaves after all the work so far and all the idle time so far.
    done = work.cumsum(axis=0)
    times = done + np.maximum.accumulate(arrivals - (done - work), axis=0) - arrivals
    return outputs(x[0], times[_WARM_UP:].mean(axis=0))


def _exact_sojourn(rate: float) -> float:
    """From the chain of the number that each arrival finds. Between two, it falls geometrically."""
    count, leaves = _WARM_UP + _CUSTOMERS, rate / (rate + _ARRIVAL_RATE)
    states = np.arange(count)
    departures = states[:, None] + 1 - states
    step = np.where(departures >= 0, (1 - leaves) * leaves ** np.abs(departures), 0)
    step[:, 0] = leaves ** (states + 1)
    chances, found = np.eye(count)[0], []
    for _ in states:
        found.append(chances @ states)
        chances = chances @ step
    return float((np.mean(found[_WARM_UP:]) + 1) / rate)


@cache
def _sojourn() -> Chebyshev:
    return Chebyshev.interpolate(np.vectorize(_exact_sojourn), 60, _SERVICE_RATE)


def _single_truth(x: Array) -> Array:
    return outputs(x[..., 0], _sojourn()(x[..., 0]))


def _single() -> sabba.Problem:
    return sabba.Problem(
        sabba.MonteCarlo(_sojourns, exact="capacity"),
        {"rate": _SERVICE_RATE},
        {"capacity": "min", "sojourn": "min"},
    )


QUEUES = {
    "Help-desk": Case(
        replace(on_grid(_desk_truth, [_AGENTS, _SPEED], 5, 2001), name="Help-desk"),
        limits={"lost": _MOST_LOST},
        integers=(0,),
        make=_desk,
    ),
    "MM1": Case(replace(on_grid(_single_truth, [_SERVICE_RATE], 8001), name="MM1"), make=_single),
}
