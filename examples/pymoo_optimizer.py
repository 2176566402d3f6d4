"""Plan a bakery's morning with pymoo's NSGA-II, while sabba decides how long to simulate.

The result speaks only of the designs that NSGA-II proposed, so it carries no promise of coverage.
"""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2  # pip install pymoo

import sabba

DEMAND = np.array([60, 40, 25])  # kg a day, on average
STEADINESS = np.array([12, 6, 3])  # the shapes of their gamma distributions
MARGIN = np.array([2.0, 3.0, 6.0])  # euros a kg


def simulate(baked, n, rng):
    sold = np.minimum(baked, rng.gamma(STEADINESS, DEMAND / STEADINESS, (n, 3)))
    return np.column_stack([(baked - sold).sum(axis=1), sold @ MARGIN])


problem = sabba.Problem(
    sabba.MonteCarlo(simulate),
    variables={"bread": (30, 100), "rolls": (15, 80), "cake": (10, 60)},
    objectives={"waste": "min", "earnings": "max"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, optimizer=NSGA2(pop_size=30), designs=450, seed=0)
    print(result)
