"""Cool a chip on a copper plate, running the solver only as far as each design needs."""

import numpy as np

import sabba

CELLS, SIDE = 20, 0.1  # a square plate, in m
COPPER, AIR = 400.0, 25.0  # W / (m K), and degrees Celsius
HEAT = np.zeros((CELLS, CELLS))
HEAT[4:8, 8:12] = 40 / 16  # a chip of 40 W
BEFORE, AFTER = np.r_[0, : CELLS - 1], np.r_[1:CELLS, -1]  # No heat crosses the edges.


def outflow(x, rise):
    """The heat that leaves each cell, given its temperature above the air."""
    millimetres, airflow = x
    around = rise[BEFORE] + rise[AFTER] + rise[:, BEFORE] + rise[:, AFTER]
    conduction = COPPER * millimetres / 1000 * (4 * rise - around)
    return conduction + 60 * airflow**0.8 * (SIDE / CELLS) ** 2 * rise


def step(x, state):
    """One iteration of conjugate gradients, from the state that the last one returned."""
    rise, residual, direction = state or (np.zeros_like(HEAT), HEAT, HEAT)
    flow, square = outflow(x, direction), np.vdot(residual, residual)
    length = square / np.vdot(direction, flow)
    rise, residual = rise + length * direction, residual - length * flow
    direction = residual + np.vdot(residual, residual) / square * direction
    outputs = [2 * x[0] + 0.3 * x[1] ** 2, AIR + rise.max()]
    return sabba.Iterate(outputs, (rise, residual, direction), residual=np.linalg.norm(residual))


problem = sabba.Problem(
    sabba.Iterative(step, exact="price"),
    variables={"millimetres": (0.5, 4.0), "airflow": (2.0, 8.0)},
    objectives={"price": "min", "temperature": "min"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, seed=0)
    print(result)
