"""How often the boxes of `Iterative` and `Discretized` miss a converged reference."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import skfem
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress, plane_stress
from skfem.models.poisson import laplace, unit_load

import sabba
from experiments.problems.fins import MESH_FIN, conjugate_gradients, fin_system, mesh_fin
from fidelity.box import Array

# A design's provider, and the limit of its outputs; infinite where there is none.
Design = tuple[Any, Array]
Maker = Callable[[np.random.Generator], Design]

# The references are exact to about this share.
_REFERENCE = 1e-10
# An iteration is followed until its boxes are this small a share of its outputs.
_DEEP = 1e-6


def levels(provider: Any, x: Array, alpha: float = 0.05, **more: Any) -> Iterator[sabba.Estimate]:
    """One design's estimates, level after level, until the provider has no more."""
    request = sabba.Request(x=x, alpha=alpha, **{"rng": np.random.default_rng(0)} | more)
    while True:
        estimate = provider.evaluate(request)
        yield estimate
        if estimate.final:
            return
        request = replace(request, state=estimate.state, level=request.level + 1)


def _linear(method: str, rng: np.random.Generator) -> Design:
    """A fin of random shape and mesh. The outputs are the temperatures of its base and its tip."""
    along = rng.integers(8, 64 if method == "cg" else 12)
    x = rng.uniform([1.5, 0.2, 1], [5, 0.8, 16 if method == "cg" else 4])
    matrix, load = fin_system(x, along, 2)

    def step(_: Array, state: Any) -> sabba.Iterate:
        if method == "cg":
            state = conjugate_gradients(matrix, load, state)
        else:
            u = state["u"] + 0.6 * state["r"] / matrix.diagonal() if state else 0 * load
            state = {"u": u, "r": load - matrix @ u}
        return sabba.Iterate(state["u"][[0, -1]], state, np.linalg.norm(state["r"]))

    return step, np.linalg.solve(matrix, load)[[0, -1]]


def _newton(rng: np.random.Generator) -> Design:
    """A radiating fin, u'' = c u^4 with u(0) = 1, by Newton's method from a guess far too hot."""
    n, c, guess = 20, 10 ** rng.uniform(0, 3), 10 ** rng.uniform(0, 2)
    second = n**2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    second[-1, -1] /= 2

    def residual(u: Array) -> Array:
        return second @ u + c * u**4 - n**2 * (np.arange(n) == 0)

    def step(_: Array, u: Any) -> sabba.Iterate:
        u = np.full(n, guess) if u is None else u
        u = u - np.linalg.solve(second + np.diag(4 * c * u**3), residual(u))
        return sabba.Iterate([u.mean(), u[-1]], u, np.linalg.norm(residual(u)))

    iterate = step(np.zeros(1), None)
    for _ in range(60):
        iterate = step(np.zeros(1), iterate.state)
    return step, np.array(iterate.values)


def _formula(kind: str, rng: np.random.Generator) -> Design:
    """An error that falls as a power, or swings as it decays, or pauses on its way."""
    power, rate, turn = rng.uniform(0.5, 2), rng.uniform(0.7, 0.99), rng.uniform(0.05, np.pi)
    start, pause = rng.integers(2, 10), rng.integers(10, 300)

    def step(_: Array, k: Any) -> sabba.Iterate:
        k = (k or 0) + 1
        size = {"slow": k**-power, "swing": rate**k, "pause": rate ** max(min(k, start), k - pause)}
        sign = np.cos(turn * k) if kind == "swing" else 1
        return sabba.Iterate([1 + sign * size[kind]], k, size[kind])

    return step, np.ones(1)


ITERATIONS: dict[str, Maker] = {
    "Conjugate gradients": partial(_linear, "cg"),
    "Damped Jacobi": partial(_linear, "jacobi"),
    "Newton": _newton,
    "Power law": partial(_formula, "slow"),
    "Oscillating": partial(_formula, "swing"),
    "Stalling": partial(_formula, "pause"),
}


def iterations(designs: int, seed: int = 0) -> pd.DataFrame:
    """Each iteration with its residual, and with that withheld."""
    rows = []
    for name, make in ITERATIONS.items():
        for given in (True, False):
            rng, chains = np.random.default_rng(seed), []
            for _ in range(designs):
                step, truth = make(rng)
                provider = sabba.Iterative(step if given else _blind(step), max_steps=2**12)
                chains.append((_until_deep(provider, truth), truth))
            rows.append({"solver": name, "residual": "yes" if given else "no", **_score(chains)})
    return pd.DataFrame(rows)


def _blind(step: Any) -> Any:
    return lambda x, state: replace(step(x, state), residual=None)


def _until_deep(provider: Any, truth: Array) -> list[sabba.Estimate]:
    chain = []
    for estimate in levels(provider, np.zeros(1)):
        chain.append(estimate)
        if np.max(estimate.error) <= _DEEP * np.abs(truth).max():
            break
    return chain


def _fin(rng: np.random.Generator) -> Design:
    x = rng.uniform(*np.transpose(MESH_FIN.bounds))
    return lambda level: mesh_fin(x, level)[:1], MESH_FIN.function(x)[:1]


def _beam(corner: bool, rng: np.random.Generator) -> Design:
    """A clamped beam under its own weight: its compliance, or its peak stress, which diverges."""
    length, lame = rng.uniform(2, 6), plane_stress(1.0, rng.uniform(0.25, 0.45))

    coarsest = rng.integers(1, 3) if corner else 2

    def solve(level: int, element: Any = skfem.ElementQuad1) -> Array:
        n = coarsest * 2**level
        mesh = skfem.MeshQuad.init_tensor(
            np.linspace(0, length, 2 * n + 1), np.linspace(0, 1, n + 1)
        )
        basis = skfem.Basis(mesh, skfem.ElementVector(element()))
        load = skfem.LinearForm(lambda v, _: v[1]).assemble(basis)
        matrix = linear_elasticity(*lame).assemble(basis)
        u = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(lambda p: p[0] == 0)))
        stress = linear_stress(*lame)(sym_grad(basis.interpolate(u)))
        return np.array([np.abs(stress[0, 0]).max() if corner else load @ u])

    # Quadratic elements on the finest mesh are many times more accurate than any level tested.
    return solve, np.array([np.inf]) if corner else solve(3, skfem.ElementQuad2)


def _l_shape(rng: np.random.Generator) -> Design:
    """A membrane with a re-entrant corner, which lowers the order from 2 to 4/3."""
    stretch = rng.uniform(1, 3)

    def solve(level: int, element: Any = skfem.ElementTriP1) -> Array:
        mesh = skfem.MeshTri.init_lshaped().scaled((stretch, 1)).refined(level + 1)
        basis = skfem.Basis(mesh, element())
        load = unit_load.assemble(basis)
        u = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs()))
        return np.array([load @ u])

    coarse, fine = (solve(level, skfem.ElementTriP2) for level in (3, 4))
    return solve, fine + (fine - coarse) / (2 ** (4 / 3) - 1)


def _overshoot(rng: np.random.Generator) -> Design:
    """The peak of a step response by the trapezoidal rule; its place between steps is erratic."""
    damping, end = rng.uniform(0.1, 0.7), rng.uniform(6, 10)

    def solve(level: int) -> Array:
        n = 8 * 2**level
        half = end / n / 2 * np.array([[0, 1], [-1, -2 * damping]])
        advance, y, peak = np.linalg.solve(np.eye(2) - half, np.eye(2) + half), [-1, 0], 0.0
        for _ in range(n):
            y = advance @ y
            peak = max(peak, y[0])
        return np.array([1 + peak])

    return solve, 1 + np.exp([-np.pi * damping / np.sqrt(1 - damping**2)])


# name: (designs, the finest level)
MESHES: dict[str, tuple[Maker, int]] = {
    "Fin resistance": (_fin, 5),
    "Beam compliance": (partial(_beam, False), 3),
    "L-shaped membrane": (_l_shape, 4),
    "Step response peak": (_overshoot, 6),
    "Corner stress (diverges)": (partial(_beam, True), 5),
}


def meshes(designs: int, seed: int = 0) -> pd.DataFrame:
    """Each output with a stated order of 2, and with the wrong orders 1 and 4."""
    rows = []
    for name, (make, finest) in MESHES.items():
        rng, solved = np.random.default_rng(seed), []
        for _ in range(designs):
            solve, truth = make(rng)
            solved.append(([solve(level) for level in range(finest + 1)], truth))
        for order in (2, 1, 4):
            chains = [(_replayed(values, order), truth) for values, truth in solved]
            scores = _score(chains) | _extrapolations(chains, order)
            rows.append({"output": name, "stated order": order, **scores})
    return pd.DataFrame(rows)


def _replayed(values: list[Array], order: float) -> list[sabba.Estimate]:
    provider = sabba.Discretized(lambda _, level: values[level], order, max_level=len(values) - 1)
    return list(levels(provider, np.zeros(1)))


def _extrapolations(
    chains: list[tuple[list[sabba.Estimate], Array]], order: float
) -> dict[str, int]:
    """The boxes that extrapolation moves, and how many of them miss."""
    provider, held = sabba.Discretized(mesh_fin, order), []
    for chain, truth in chains:
        for estimate in chain:
            box = provider.extrapolate(estimate.state)
            if box is not None and (box.center != estimate.value).any():
                held.append(box.contains(truth).all())
    return {"extrapolated": len(held), "of those missed": len(held) - int(sum(held))}


def _score(chains: list[tuple[list[sabba.Estimate], Array]]) -> dict[str, Any]:
    """Finite boxes and their misses, and the designs named as not converging before any limit."""
    boxes = missed = named = 0
    first = []
    for chain, truth in chains:
        values, errors = np.array([(e.value, e.error) for e in chain]).transpose(1, 0, 2)
        bounded = np.isfinite(errors).all(axis=1)
        slack = _REFERENCE * np.abs(values).max()
        boxes += bounded.sum()
        missed += (np.abs(values - truth) > errors + slack).any(axis=1)[bounded].sum()
        notice = chain[-1].notice
        named += notice.startswith("No convergence") and "max_" not in notice
        first += np.cumsum([e.cost for e in chain])[bounded][:1].tolist()
    return {
        "designs": len(chains),
        "boxes": boxes,
        "missed": missed,
        "named": named,
        "cost of first bound": int(np.median(first)) if first else "none",
    }
