"""Problems that were first run once the default optimizer was settled."""

from __future__ import annotations

import numpy as np

from experiments.problems.cases import Case, normal, on_grid, outputs, shared, skewed
from fidelity.box import Array


def _schaffer2(x: Array) -> Array:
    a = x[..., 0]
    return outputs(np.select([a <= 1, a <= 3, a <= 4], [-a, a - 2, 4 - a], a - 4), (a - 5) ** 2)


def _poloni(x: Array) -> Array:
    def mixed(a: Array | float, b: Array | float) -> tuple[Array, Array]:
        first = 0.5 * np.sin(a) - 2 * np.cos(a) + np.sin(b) - 1.5 * np.cos(b)
        return first, 1.5 * np.sin(a) - np.cos(a) + 2 * np.sin(b) - 0.5 * np.cos(b)

    a, b = x[..., 0], x[..., 1]
    apart = sum((p - q) ** 2 for p, q in zip(mixed(1.0, 2.0), mixed(a, b), strict=True))
    return outputs(1 + apart, (a + 3) ** 2 + (b + 1) ** 2)


def _zdt2(x: Array) -> Array:
    a, g = x[..., 0], 1 + 9 * x[..., 1:].mean(axis=-1)
    return outputs(a, g - a**2 / g)


def _constr(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, (1 + b) / a, 6 - b - 9 * a)


def _two_bars(x: Array) -> Array:
    """The volume of two bars, and the larger of their stresses."""
    a, b, height = x[..., 0], x[..., 1], x[..., 2]
    long, short = np.hypot(4, height), np.hypot(1, height)
    return outputs(a * long + b * short, np.maximum(0.2 * long / a, 0.8 * short / b) / height)


def _crew(x: Array) -> Array:
    people, pace = x[..., 0], x[..., 1]
    return outputs(people * (1 + pace**2), 20 / (1 + people * pace) + 0.3 * people)


def _three_sites(x: Array) -> Array:
    sites = np.array([[0.2, 0.2], [0.8, 0.3], [0.4, 0.9]])
    return ((x[..., None, :] - sites) ** 2).sum(axis=-1)


_SQUARE = [(0.0, 1.0)] * 2
UNSEEN = {
    "Schaffer-2": Case(on_grid(_schaffer2, [(-1.0, 7.0)], 80_001), skewed),
    "Poloni": Case(on_grid(_poloni, [(-np.pi, np.pi)] * 2, 1501, 1501)),
    "ZDT2": Case(on_grid(_zdt2, [(0.0, 1.0)] * 4, 10_001, 1, 1, 1), skewed),
    "CONSTR": Case(on_grid(_constr, [(0.2, 1.0), (0.0, 5.0)]), normal, {"c": 0.0}, (1.0,)),
    "Two-bars": Case(on_grid(_two_bars, [(0.3, 1.0), (0.5, 2.0), (1.0, 3.0)], 161, 161, 101)),
    "Crew": Case(on_grid(_crew, [(1, 8), (0.3, 2.0)], 8, 5001), shared, integers=(0,)),
    "Three-sites": Case(on_grid(_three_sites, _SQUARE, 201, 201)),
}
