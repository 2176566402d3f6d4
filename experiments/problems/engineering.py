"""Published engineering designs: five as pymoo states them, and two as BoTorch does.

A limited output is the quantity itself, such as a stress over the allowed one, and not its excess.
So noise in proportion to it does not vanish at the limit. One with a least value is negated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from experiments.problems.cases import Case, outputs
from experiments.problems.penicillin import BOUNDS, penicillin
from fidelity.box import Array
from sabba.benchmarks import Benchmark

# The designs on each true front, which `python -m experiments.problems` finds.
PARETO_SETS = Path(__file__).with_name("pareto_sets")
# The deviation of one replication, as a share of the output.
_NOISE = 0.05


def _welded_beam(x: Array) -> Array:
    weld, length, height, width = np.moveaxis(x, -1, 0)
    load, span, arm = 6000, 14, (weld + height) ** 2 / 4
    radius = np.sqrt(length**2 / 4 + arm)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = direct * (span + length / 2) * radius / (length**2 / 12 + arm)
    shear = np.sqrt(direct**2 + torsion**2 + direct * torsion * length / radius)
    return outputs(
        1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        2.1952 / (width * height**3),
        shear / 13600,
        6 * load * span / (width * height**2) / 30000,
        (weld - width) / 4.875,
        -64746.022 * (1 - 0.0282346 * height) * height * width**3 / load,
    )


def _truss2d(x: Array) -> Array:
    a, b, height = np.moveaxis(x, -1, 0)
    long, short = np.hypot(4, height), np.hypot(1, height)
    with np.errstate(divide="ignore", over="ignore"):
        stress = np.maximum(20 * long / a, 80 * short / b) / height
    return outputs(a * long + b * short, stress, stress)


def _osy(x: Array) -> Array:
    a, b, c, d, e, f = np.moveaxis(x, -1, 0)
    return outputs(
        -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2),
        (x**2).sum(axis=-1),
        -(a + b) / 2,
        (a + b) / 6,
        (b - a) / 2,
        (a - 3 * b) / 2,
        ((c - 3) ** 2 + d) / 4,
        -((e - 3) ** 2 + f) / 4,
    )


def _tnk(x: Array) -> Array:
    a, b = np.moveaxis(x, -1, 0)
    ripple = 0.1 * np.cos(16 * np.arctan2(a, b))
    return outputs(a, b, ripple - a**2 - b**2, 2 * ((a - 0.5) ** 2 + (b - 0.5) ** 2))


def _carside(x: Array) -> Array:
    a, b, c, d, e, f, g = np.moveaxis(x, -1, 0)
    p, q = 0.345, 0.192  # the two materials
    force = 4.72 - 0.5 * d - 0.19 * b * c
    pillar, door = 10.58 - 0.674 * a * b - 1.95 * b * p, 16.45 - 0.489 * c * g - 0.843 * e * f
    upper = 0.261 - 0.0159 * a * b - 0.188 * a * p - 0.019 * b * g + 0.0144 * c * e
    middle = 0.214 + 0.00817 * e - (0.131 * p + 0.0704 * q) * a + (0.0208 * p + 0.121 * q) * c
    return outputs(
        1.98 + x @ [4.9, 6.67, 6.98, 4.01, 1.78, 0.00001, 2.73],
        force,
        (pillar + door) / 2,
        1.16 - 0.3717 * b * d - 0.0092928 * c,
        (upper + 0.08045 * f * q) / 0.32,
        (middle + b * (0.03099 * f - 0.018 * g - 0.018 * b) - 0.00364 * e * f) / 0.32,
        (0.74 - 0.61 * b - 0.031296 * c - 0.166 * g * q + 0.227 * b**2) / 0.32,
        (28.98 + 3.818 * c - 4.2 * a * b + 6.63 * f * q - 7.77 * g * p) / 32,
        (33.86 + 2.95 * c - 5.057 * a * b - 11 * b * p - 9.98 * g * p + 22 * p * q) / 32,
        (46.36 - 9.9 * b - 12.9 * a * p) / 32,
        force / 4,
        pillar / 9.9,
        door / 15.7,
    )


def _carside4(x: Array) -> Array:
    """With the velocities of the pillar and the door as two objectives, in place of their mean."""
    y = _carside(x)
    return np.concatenate([y[..., :2], y[..., -2:] * [9.9, 15.7], y[..., 3:]], axis=-1)


def _disc_brake(x: Array) -> Array:
    inner, outer, force, surfaces = np.moveaxis(x, -1, 0)
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    with np.errstate(divide="ignore", invalid="ignore"):
        return outputs(
            4.9e-5 * squares * (surfaces - 1),
            9.82e6 * squares / (force * surfaces * cubes),
            inner - outer,
            force / (3.14 * squares),
            2.22e-3 * force * cubes / squares**2,
            -2.66e-2 * force * surfaces * cubes / squares,
        )


def _case(
    name: str, function: Callable[[Array], Array], low: list, high: list, caps: list[float]
) -> Case:
    stored = partial(np.load, PARETO_SETS / f"{name}.npy")
    benchmark = Benchmark(name, function, list(zip(low, high, strict=True)), stored)
    limits = {f"g{i + 1}": float(cap) for i, cap in enumerate(caps)}
    smooth = function not in (_truss2d, penicillin)
    return Case(benchmark, None, limits, proportional=_NOISE, smooth=smooth)


ENGINEERING = {
    name: _case(name, *statement)
    for name, statement in {
        "welded_beam": (_welded_beam, [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5], [1, 1, 0, -1]),
        "truss2d": (_truss2d, [0, 0, 1], [0.01, 0.01, 3], [1e5]),
        "osy": (_osy, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10], [-1, 1, 1, 1, 1, -1]),
        "tnk": (_tnk, [0, 1e-30], [np.pi, np.pi], [-1, 1]),
        "carside": (
            _carside,
            [0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4],
            [1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2],
            [1] * 10,
        ),
        "disc_brake": (_disc_brake, [55, 75, 1000, 11], [80, 110, 3000, 20], [-20, 0.4, 1, -900]),
        "penicillin": (penicillin, *np.transpose(BOUNDS).tolist(), []),
    }.items()
}
CARSIDE4 = _case(
    "carside4", _carside4, *np.transpose(ENGINEERING["carside"].benchmark.bounds).tolist(), [1] * 10
)
