"""Shape a steel bracket in scikit-fem, refining the mesh only for designs that need it."""

import numpy as np
import skfem  # pip install scikit-fem
from skfem.models.elasticity import linear_elasticity

import sabba

LENGTH, THICKNESS, LOAD = 200.0, 5.0, 2000.0  # mm, mm, N
YOUNG, POISSON = 210e3, 0.3
STEEL = linear_elasticity(YOUNG * POISSON / (1 - POISSON**2), YOUNG / (2 + 2 * POISSON))  # A plate.
DENSITY = 7.85e-3  # g / mm^3


def solve(x, level):
    """The mass in g, and the tip's deflection in mm. Each level halves the elements' size."""
    root, tip = x
    grid = skfem.MeshQuad.init_tensor(
        np.linspace(0, 1, 8 * 2**level + 1), np.linspace(-0.5, 0.5, 2 * 2**level + 1)
    )
    along, across = grid.p
    points = np.array([LENGTH * along, (root + (tip - root) * along) * across])
    mesh = skfem.MeshQuad(points, grid.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)

    end = basis.boundary(mesh.facets_satisfying(lambda p: np.isclose(p[0], LENGTH)))
    load = skfem.LinearForm(lambda v, _: LOAD / tip * v[1]).assemble(end)
    wall = basis.get_dofs(lambda p: np.isclose(p[0], 0))
    u = skfem.solve(*skfem.condense(THICKNESS * STEEL.assemble(basis), load, D=wall))
    return DENSITY * THICKNESS * LENGTH * (root + tip) / 2, load @ u / LOAD


problem = sabba.Problem(
    sabba.Discretized(solve, order=2, cost=lambda level: 4**level, exact="mass", max_level=5),
    variables={"root": (40, 100), "tip": (10, 60)},
    objectives={"mass": "min", "deflection": "min"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, seed=0)
    print(result)
