"""Size an island's power supply for three objectives, and take the balanced choice: the knee."""

import numpy as np

import sabba

# Each sixth of a day: the mean load in kW, and the share of the panels' peak on a clear day.
LOAD = [30, 40, 55, 55, 80, 50]
SUN = [0, 0.15, 0.7, 0.7, 0.15, 0]
HOURS, DAYS = 4, 7


def simulate(x, n, rng):
    """The investment in thousands of euros; the diesel and the unserved energy in kWh a day."""
    panels, battery, generator = x
    charge, diesel, unserved = np.full(n, battery / 2), np.zeros(n), np.zeros(n)
    for clearness in rng.beta(3, 1.5, (DAYS, n)):
        for load, sun in zip(LOAD, SUN, strict=True):
            charge += HOURS * (panels * sun * clearness - load * rng.lognormal(0, 0.2, n))
            short = np.maximum(-charge, 0)
            burnt = np.minimum(short, HOURS * generator)
            diesel += burnt
            unserved += short - burnt
            charge = charge.clip(0, battery)
    investment = np.full(n, 0.9 * panels + 0.4 * battery + 1.5 * generator)
    return np.column_stack([investment, diesel / DAYS, unserved / DAYS])


problem = sabba.Problem(
    sabba.MonteCarlo(simulate, exact="investment"),
    variables={"panels": (100, 400), "battery": (0, 800), "generator": (20, 80)},
    objectives={"investment": "min", "diesel": "min", "unserved": "min"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, seed=0)
    knee = result.knee()
    print(result)
    print(f"The knee:\n{knee}")
    result.plot(knee=knee).savefig("island.png")
