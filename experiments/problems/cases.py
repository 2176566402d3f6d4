"""Problems with a known truth: how they are simulated, and how a result is judged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

import sabba
from experiments.problems.judge import Judgement, Score, judge, score
from experiments.problems.reference import Reference, Space
from fidelity.box import Array, Mask
from sabba.benchmarks import Benchmark

Noise = Callable[[Array, tuple[int, int], np.random.Generator], Array]
NOISE_SHARE = 0.2


def normal(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    return rng.standard_normal(shape)


def skewed(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Lognormal with a skewness of 3, whose size triples along the first variable."""
    sigma = 0.72
    draws = rng.lognormal(-(sigma**2) / 2, sigma, shape) - 1
    return (0.5 + u[0]) * draws / np.sqrt(np.expm1(sigma**2))


def shared(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Exponential, and the same in every output."""
    return np.broadcast_to(rng.exponential(size=(shape[0], 1)) - 1, shape)


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its truth. The `benchmark` gives the objectives, then the limited outputs.

    Attributes:
        noise: Draws of unit deviation. With none, the function is exact.
        limits: The most that each limited output may be.
        limit_noise: The deviation of each limited output. That of an objective is a fifth of the
            front's extent.
        integers: The positions of the variables that are whole numbers.
        choices: Those of them that are posed as a `Choice`, each with whether it is ordered.
        proportional: If given, every deviation is this share of the output instead.
        make: Poses the problem on a simulator of its own, instead of the function plus noise.
        constraints: On the designs. The benchmark must then list all that can be optimal.
        smooth: Whether gradients help to find the front.
        region: The most that each objective may be, by position: the region of interest.
    """

    benchmark: Benchmark
    noise: Noise | None = normal
    limits: dict[str, float] = field(default_factory=dict)
    limit_noise: tuple[float, ...] = ()
    integers: tuple[int, ...] = ()
    proportional: float | None = None
    make: Callable[[], sabba.Problem] | None = None
    constraints: LinearConstraint | None = None
    smooth: bool = True
    region: dict[int, float] = field(default_factory=dict)
    choices: dict[int, bool] = field(default_factory=dict)

    def truth(self, x: ArrayLike) -> Array:
        """All outputs of designs (..., variables), minimised."""
        return self.benchmark.function(np.asarray(x, dtype=float))

    @cached_property
    def whole(self) -> Reference:
        """The true front, whatever the region of interest."""
        designs = self.benchmark.pareto_set()
        m = self.truth(designs[:1]).shape[1] - len(self.limits)
        caps = np.r_[np.full(m, np.inf), list(self.limits.values())]
        bounds, listed = np.array(self.benchmark.bounds, float), self.constraints is not None
        space = Space(self.truth, bounds, m, caps, self.integers, self.smooth, listed)
        return Reference.of(space, designs)

    @cached_property
    def reference(self) -> Reference:
        """The true front in the region of interest."""
        caps = self.whole.space.caps.copy()
        caps[list(self.region)] = list(self.region.values())
        return self.whole.within(caps) if self.region else self.whole

    @property
    def front(self) -> Array:
        """The true front (n, m), densely, in the order of the first objective."""
        return self.reference.values

    @property
    def options(self) -> dict[str, Any]:
        """What `optimize` is given when the promise is measured."""
        return {"rtol": 0.04 if self.front.shape[1] == 2 else 0.1}

    def deviation(self, outputs: Array) -> Array:
        """The deviation of one replication, where the truth is `outputs`."""
        if self.proportional is not None:
            return self.proportional * np.abs(outputs)
        return self._deviation

    @cached_property
    def _deviation(self) -> Array:
        return np.r_[NOISE_SHARE * self.whole.extent, self.limit_noise]

    def simulator(self) -> Any:
        noise, (low, high) = self.noise, np.transpose(self.benchmark.bounds)

        def simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
            assert noise is not None
            true = self.truth(x)
            draws = noise((x - low) / (high - low), (n, len(true)), rng)
            with np.errstate(invalid="ignore"):
                return true + self.deviation(true) * draws

        return self.benchmark.function if noise is None else sabba.MonteCarlo(simulate)

    def problem(self) -> sabba.Problem:
        if self.make is not None:
            if self.region:
                raise ValueError(f"{self.benchmark.name} poses itself, so it takes no region")
            return self.make()
        limits = self.limits | {f"f{j + 1}": most for j, most in self.region.items()}
        return sabba.Problem(
            self.simulator(),
            [self._variable(i, *bounds) for i, bounds in enumerate(self.benchmark.bounds)],
            self.front.shape[1],
            limits={name: (None, most) for name, most in limits.items()},
            constraints=self.constraints,
        )

    def _variable(self, i: int, low: Any, high: Any) -> Any:
        if i in self.choices:
            return sabba.Choice(range(low, high + 1), ordered=self.choices[i])
        return sabba.Integer(low, high) if i in self.integers else (low, high)

    def shuffled(self, rng: np.random.Generator) -> Case:
        """The same problem, with the values of each unordered choice listed in another order."""
        old = self.benchmark
        unordered = [i for i, ordered in self.choices.items() if not ordered]
        orders = {i: rng.permutation(int(old.bounds[i][1]) + 1) for i in unordered}

        def relisted(x: Array, *, back: bool = False) -> Array:
            x = np.array(x, dtype=float)
            for i, order in orders.items():
                x[..., i] = (order.argsort() if back else order)[x[..., i].round().astype(int)]
            return x

        benchmark = replace(
            old,
            function=lambda x: old.function(relisted(x)),
            pareto_set=lambda: relisted(old.pareto_set(), back=True),
        )
        return replace(self, benchmark=benchmark)

    def allowed(self, x: Array) -> Mask:
        """Which designs (n, variables) keep to the bounds, the integers and the constraints."""
        space = self.whole.space
        kept = (np.abs(space.inside(x) - x) <= 1e-9 * np.ptp(space.bounds, axis=1)).all(axis=1)
        if (rule := self.constraints) is not None:
            sums = x @ rule.A.T
            kept &= ((sums >= rule.lb - 1e-9) & (sums <= rule.ub + 1e-9)).all(axis=1)
        return kept

    def score(self, x: Array) -> Score:
        """How well designs (n, variables) stand for the front. Infeasible ones count as none."""
        x = x[self.allowed(x)]
        return score(Reference.of(self.whole.space, x).values if len(x) else x, self.front)

    def judge(self, result: sabba.Result) -> Judgement:
        return judge(result, self)


def on_grid(function: Any, bounds: list[tuple[float, float]], *steps: int) -> Benchmark:
    """A benchmark whose front is found on a grid, of 1,001 `steps` a variable unless given."""

    def grid() -> Array:
        counts = steps or [1001] * len(bounds)
        axes = np.meshgrid(*(np.linspace(*b, n) for b, n in zip(bounds, counts, strict=True)))
        return np.column_stack([axis.ravel() for axis in axes])

    return Benchmark(function.__name__, function, bounds, grid)


def outputs(*columns: Any) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def dip(x: Array, centre: Any, deviation: float) -> Array:
    return np.exp(-((x - centre) ** 2).sum(axis=-1) / (2 * deviation**2))
