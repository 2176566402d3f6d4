"""Run a batch reactor for a high yield that is also steady: mean against deviation."""

import numpy as np
from scipy import stats

import sabba

# The thermostat's error in K, the timing's error in minutes, and the catalyst's activity.
INPUTS = [stats.norm(0, 2), stats.uniform(-3, 6), stats.lognorm(0.1)]


def product(x, u):
    """The yield in percent of B in A -> B -> C, for each row of uncertain inputs."""
    kelvin, minutes, activity = x[0] + u[:, 0], x[1] + u[:, 1], u[:, 2]
    warmth = 1 / 350 - 1 / kelvin
    forms, decays = 0.1 * activity * np.exp(7000 * warmth), 0.02 * np.exp(4000 * warmth)
    return 100 * forms / (forms - decays) * (np.exp(-decays * minutes) - np.exp(-forms * minutes))


problem = sabba.Problem(
    sabba.QuasiMonteCarlo(product, INPUTS, statistics=[sabba.Mean(0), sabba.Std(0)]),
    variables={"kelvin": (330, 380), "minutes": sabba.Log(5, 60)},
    objectives={"mean": "max", "deviation": "min"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, seed=0)
    print(result)
