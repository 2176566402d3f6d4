"""Two cooling-fin design problems on real solvers, each with a converged reference.

Heat enters a plane fin evenly at its base, and leaves by convection from its faces and its tip.
Half the fin is modelled, by symmetry. Its resistance is the mean base temperature per unit of heat.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import skfem
from scipy.optimize import minimize
from skfem.helpers import dot, grad

import sabba
from fidelity.box import Array
from sabba.benchmarks import Benchmark

_CONVECTION = 0.5
# The elements along and across the fin that conjugate gradients solve.
_ALONG, _ACROSS = 24, 4
# The Pareto set is solved for at this many points, and interpolated to this many.
_SOLVED, _DENSE = 61, 2001
_CORNER_HALVINGS = 5
# The terms of the series fall as the fifth power of their number.
_TERMS = 200


@dataclass(frozen=True, eq=False)
class SolverBenchmark(Benchmark):
    """`function` gives the converged values of what `problem()` only approximates."""

    problem: Callable[[], sabba.Problem]


def conjugate_gradients(matrix: Any, load: Array, state: Any) -> dict[str, Any]:
    """One step from `state`, which has the solution `u` and the residual `r`."""
    u, r, p = (state["u"], state["r"], state["p"]) if state else (0 * load, load, load)
    q = matrix @ p
    length = (r @ r) / (p @ q)
    new = r - length * q
    return {"u": u + length * p, "r": new, "p": new + (new @ new) / (r @ r) * p}


@cache
def _parts(along: int, across: int) -> tuple[Array, Array]:
    """The four matrices of a unit square of bilinear elements, and the load on its base."""

    def line(n: int) -> tuple[Array, Array, Array]:
        ends = np.diag(np.r_[1, np.full(n - 1, 2), 1])
        beside = np.eye(n + 1, k=1) + np.eye(n + 1, k=-1)
        return n * (ends - beside), (2 * ends + beside) / (6 * n), np.diag(np.arange(n + 1) == n)

    (kx, mx, tip), (ky, my, face) = line(along), line(across)
    matrices = [np.kron(kx, my), np.kron(mx, ky), np.kron(mx, face), np.kron(tip, my)]
    return np.array(matrices), np.kron(np.arange(along + 1) == 0, my.sum(axis=1))


def fin_system(x: Array, along: int = _ALONG, across: int = _ACROSS) -> tuple[Array, Array]:
    """The matrix and the load for x = (length, half thickness, conductivity)."""
    length, thickness, k = x
    matrices, load = _parts(along, across)
    conduction = [k * thickness / length, k * length / thickness]
    return np.tensordot(
        [*conduction, _CONVECTION * length, _CONVECTION * thickness], matrices, 1
    ), load


# The steps of one design come in a row, and its state need not carry its matrix.
_system_of = lru_cache(maxsize=1)(fin_system)


def _price(x: Array) -> float:
    return float(x[0] * x[1] * (1 + x[2] ** 2 / 100))


def _step(x: Array, state: Any) -> sabba.Iterate:
    matrix, load = _system_of(tuple(x))
    state = conjugate_gradients(matrix, load, state)
    return sabba.Iterate([load @ state["u"], _price(x)], state, np.linalg.norm(state["r"]))


def _solved(x: Array) -> Array:
    def one(design: Array) -> Array:
        matrix, load = fin_system(design)
        return np.array([load @ np.linalg.solve(matrix, load), _price(design)])

    return np.apply_along_axis(one, -1, np.asarray(x, dtype=float))


def mesh_fin(x: Array, level: int) -> Array:
    """Resistance, and material per unit of conductance, on linear triangles; conductivity is 1."""
    length, thickness = x
    mesh = skfem.MeshTri.init_tensor(
        np.linspace(0, length, 2 * 2**level + 1), np.linspace(0, thickness, 2**level + 1)
    )
    element = skfem.ElementTriP1()
    base, cooled = (
        skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(test, boundaries_only=True))
        for test in (lambda p: p[0] == 0, lambda p: (p[0] == length) | (p[1] == thickness))
    )
    matrix = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(
        skfem.Basis(mesh, element)
    ) + skfem.BilinearForm(lambda u, v, _: _CONVECTION * u * v).assemble(cooled)
    load = skfem.LinearForm(lambda v, _: v / thickness).assemble(base)
    return load @ skfem.solve(matrix, load) * np.array([1, length * thickness])


def _series(x: Array) -> Array:
    """The limit of `mesh_fin`, by separation of variables: modes cos(z y / t), z tan z = h t."""
    x = np.asarray(x, dtype=float)
    length, thickness = x[..., :1], x[..., 1:]
    biot, turns = _CONVECTION * thickness, np.pi * np.arange(_TERMS)
    z = turns + np.arctan(biot / (turns + np.sqrt(biot)))
    for _ in range(8):
        z -= (z - turns - np.arctan(biot / z)) / (1 + biot / (z**2 + biot**2))
    weight = (np.sin(z) / z) ** 2 / (0.5 + np.sin(2 * z) / (4 * z))
    decay = np.tanh(z * length / thickness)
    resistance = (weight * (z + biot * decay) / (z * (z * decay + biot))).sum(axis=-1)
    return np.stack([resistance, resistance * x.prod(axis=-1)], axis=-1)


def traced_pareto_set(
    function: Callable[[Array], Array], bounds: list[tuple[float, float]]
) -> Array:
    """Minimise the first objective under a falling cap on the second, then interpolate."""

    def best(j: int, start: Array, cap: float | None = None) -> Array:
        capped = {"type": "ineq", "fun": lambda x: np.log(cap / function(x)[1])}
        return minimize(
            lambda x: np.log(function(x)[j]),
            start,
            method="SLSQP",
            bounds=bounds,
            constraints=[capped] if cap else [],
            options={"ftol": 1e-11},
        ).x

    first, last = (best(j, np.mean(bounds, axis=1)) for j in (0, 1))
    designs = [first]
    for cap in np.geomspace(function(first)[1], function(last)[1], _SOLVED)[1:-1]:
        designs.append(best(0, designs[-1], cap))
    path = np.array([*designs, last])
    for _ in range(_CORNER_HALVINGS):
        # The set has a corner wherever a variable meets or leaves a bound.
        held = np.isclose(path[:, :, None], bounds).any(axis=2)
        corners = np.flatnonzero((held[1:] != held[:-1]).any(axis=1))
        between = [best(0, path[i], function(path[i : i + 2])[:, 1].mean()) for i in corners]
        path = np.insert(path, corners + 1, between, axis=0)
    values = function(path)
    arc = np.r_[0, np.abs(np.diff(values / np.ptp(values, axis=0), axis=0)).sum(axis=1).cumsum()]
    return np.column_stack([np.interp(np.linspace(0, arc[-1], _DENSE), arc, c) for c in path.T])


def _benchmark(
    name: str,
    provider: Any,
    function: Callable[[Array], Array],
    variables: dict[str, tuple[float, float]],
    second: str,
) -> SolverBenchmark:
    bounds, objectives = list(variables.values()), {"resistance": "min", second: "min"}
    return SolverBenchmark(
        name,
        function,
        bounds,
        lambda: traced_pareto_set(function, bounds),
        lambda: sabba.Problem(provider, variables, objectives),
    )


ITERATIVE_FIN = _benchmark(
    "Iterative fin",
    sabba.Iterative(_step, exact="price"),
    _solved,
    {"length": (1.5, 5.0), "thickness": (0.2, 0.8), "conductivity": (4.0, 16.0)},
    "price",
)
MESH_FIN = _benchmark(
    "Mesh fin",
    sabba.Discretized(mesh_fin),
    _series,
    {"length": (0.5, 3.0), "thickness": (0.2, 1.0)},
    "material",
)
SOLVER_PROBLEMS = {problem.name: problem for problem in (ITERATIVE_FIN, MESH_FIN)}
