"""The demo's problem: a warehouse's ordering policy, by discrete-event simulation.

Customers come at random, with orders of very uneven size. What the shelf cannot supply is owed,
and is delivered late. Whenever the stock plus all that is on its way falls to the reorder point,
the warehouse orders whole lots, which arrive after the lead time. Faster freight costs more.

One replication is one quarter. With a good policy nothing is late in most quarters and a lot is in
a few, so that output is far from normal.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fidelity.monte_carlo import MonteCarlo
from sabba.problem import Problem

CUSTOMERS = 5.0  # a week
ORDER = 4.0  # tonnes a customer, on average; exponentially distributed
HOLDING = 5.0  # euros a tonne and week
HANDLING = 200.0  # euros a lot
FREIGHT = 20.0  # euros a tonne, divided by the lead time in days
WEEKS = 13

# The safety stock is the reorder point less the mean demand in one lead time. It and the lot are
# in tonnes.
VARIABLES = {"safety_stock": (0.0, 50.0), "lot": (20.0, 100.0), "lead_days": (2.0, 21.0)}
# Euros a week, and tonnes a week.
OBJECTIVES = {"expense": "min", "late": "min"}


def simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
    """The expense and the late tonnes, per week, of `n` quarters. Each row below is one quarter."""
    safety_stock, lot, lead_days = x
    lead = lead_days / 7
    reorder_point = CUSTOMERS * ORDER * lead + safety_stock

    # From a uniform start, one lead time of warm-up reaches the steady state exactly.
    start = reorder_point + lot * rng.random((n, 1))
    times, demands = _customers(n, rng)
    demands = demands * (times > -lead)
    lots_so_far = np.ceil((reorder_point - start + demands.cumsum(axis=1)) / lot)
    lots = np.diff(lots_so_far, axis=1, prepend=0)

    # The event list: each customer, and one lead time later the lots that their order set off.
    clock, change = np.hstack([times, times + lead]), np.hstack([-demands, lot * lots])
    order = clock.argsort(axis=1, kind="stable")
    clock, change = (np.take_along_axis(each, order, axis=1) for each in (clock, change))
    stock = np.hstack([start, change]).cumsum(axis=1)

    durations = np.diff(clock.clip(0, WEEKS), axis=1, prepend=0, append=WEEKS)
    held = (stock.clip(min=0) * durations).sum(axis=1)
    ordered = lots.sum(axis=1, where=times > 0)
    newly_owed = np.diff((-stock).clip(min=0), axis=1).clip(min=0)
    expense = HOLDING * held + (HANDLING + lot * FREIGHT / lead_days) * ordered
    return np.column_stack([expense, newly_owed.sum(axis=1, where=clock > 0)]) / WEEKS


def problem(*, common: bool = False) -> Problem:
    return Problem(MonteCarlo(simulate, common=common), VARIABLES, OBJECTIVES)


def _customers(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The times and demands of Poisson arrivals. Short rows are filled up with demands of zero.

    They start before the longest lead time whatever the design, so that under common random numbers
    every design meets the same customers.
    """
    opening = -VARIABLES["lead_days"][1] / 7
    counts = rng.poisson(CUSTOMERS * (WEEKS - opening), (n, 1))
    real = np.arange(counts.max()) < counts
    times = np.sort(np.where(real, rng.uniform(opening, WEEKS, real.shape), WEEKS), axis=1)
    return times, real * rng.exponential(ORDER, real.shape)
