"""The warehouse of `sabba demo`, a discrete-event simulation, with its steady state in closed form.

The stock plus all that is on order is uniform over one lot above the reorder point. The stock is
that, less the demand of one lead time: a Poisson number of exponential orders, so a mixture of
gamma distributions. Poisson customers see the steady state, and what one of them gets late is the
amount owed with their order less the amount owed without it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincc, gammaln

from experiments.problems.fins import SolverBenchmark, traced_pareto_set
from fidelity.box import Array
from sabba import demo

# The longest lead time has 15 customers on average, and this many with a probability below 1e-17.
_MOST_CUSTOMERS = 60
_BOUNDS = list(demo.VARIABLES.values())


def _steady_state(x: Array) -> Array:
    safety_stock, lot, lead_days = np.moveaxis(np.asarray(x, dtype=float), -1, 0)
    customers, counts = demo.CUSTOMERS * lead_days / 7, np.arange(_MOST_CUSTOMERS)
    chances = np.exp(
        counts * np.log(customers[..., None]) - customers[..., None] - gammaln(counts + 1)
    )
    reorder_point = customers * demo.ORDER + safety_stock

    def owed(k: Array) -> Array:
        low, high = (_second_loss(k, y[..., None]) for y in (reorder_point, reorder_point + lot))
        return (chances * (low - high)).sum(axis=-1) / lot

    before, after = owed(counts), owed(counts + 1)
    lots = demo.CUSTOMERS * demo.ORDER / lot
    expense = demo.HOLDING * (safety_stock + lot / 2 + before)
    expense += (demo.HANDLING + lot * demo.FREIGHT / lead_days) * lots
    return np.stack([expense, demo.CUSTOMERS * (after - before)], axis=-1)


def _second_loss(k: Array, stock: Array) -> Array:
    """E[max(D - stock, 0)^2] / 2, where D is the sum of `k` orders."""
    y = stock / demo.ORDER
    square = k * (k + 1) * gammaincc(k + 2, y) - 2 * k * y * gammaincc(k + 1, y)
    return demo.ORDER**2 * (square + y**2 * gammaincc(k, y)) / 2


def _pareto_set() -> Array:
    # SLSQP needs far fewer steps on the unit cube.
    low, high = np.transpose(_BOUNDS)
    unit = traced_pareto_set(lambda u: _steady_state(low + u * (high - low)), [(0, 1)] * len(low))
    return low + unit * (high - low)


WAREHOUSE = SolverBenchmark("Warehouse", _steady_state, _BOUNDS, _pareto_set, demo.problem)
