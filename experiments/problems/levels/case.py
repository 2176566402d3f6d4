"""A case that is simulated at several levels, and the smooth random biases of cheap ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

import sabba
from experiments.problems.cases import Case, normal
from fidelity.box import Array

Function = Callable[[Array], Array]
_FEATURES = 64


@dataclass(frozen=True, eq=False)
class Levelled(Case):
    """A case on a `provider` of its own, whose finest level is, or tends to, the truth."""

    provider: Any = None

    def simulator(self) -> Any:
        return self.provider


def _statement(case: Case) -> dict[str, Any]:
    return {field.name: getattr(case, field.name) for field in fields(Case)} | {"make": None}


def posed(case: Case, how: str, provider: Any, reaches_truth: bool = True) -> Levelled:
    """Where no level is the truth, the judge allows the limits a margin, as under noise."""
    old = case.benchmark
    benchmark = type(old)(f"{old.name}, {how}", old.function, old.bounds, old.pareto_set)
    changes = {"benchmark": benchmark, "noise": None if reaches_truth else normal}
    return Levelled(**_statement(case) | changes, provider=provider)


def on_ladder(case: Case, how: str, cheap: Sequence[Function], costs: Sequence[float]) -> Levelled:
    return posed(case, how, sabba.Models([*cheap, case.benchmark.function], cost=costs))


def top_alone(case: Case) -> Case:
    """The truth as a plain function, at a cost of 1 a call."""
    alone = Case(**_statement(case) | {"noise": None})
    vars(alone)["whole"] = case.whole
    return alone


def unit(case: Case, x: Array) -> Array:
    low, high = np.transpose(case.benchmark.bounds)
    return (x - low) / (high - low)


def scales(case: Case) -> Array:
    """What a bias is measured in: the front's extent, and for a limited output its limit."""
    return np.r_[case.whole.extent, np.abs(list(case.limits.values()))]


def random_field(case: Case, rng: np.random.Generator) -> Function:
    """One draw from a Gaussian process of unit variance for each output, by Fourier features."""
    d, count = len(case.benchmark.bounds), len(scales(case))
    lengths = np.sqrt(d) * rng.uniform(0.2, 0.6) * rng.uniform(0.7, 1.4, (d, 1))
    waves, phases = rng.normal(size=(d, _FEATURES)) / lengths, rng.uniform(0, 2 * np.pi, _FEATURES)
    weights = rng.normal(size=(_FEATURES, count)) * np.sqrt(2 / _FEATURES)
    return lambda x: np.cos(unit(case, x) @ waves + phases) @ weights
