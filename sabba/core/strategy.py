"""The four strategies: two switches on one loop, with its thresholds and its surrogate."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fidelity.recording import parted
from fidelity.returned import as_values
from fidelity.simulated_noise import SimulatedNoise
from sabba.checks import suggestion, whole
from sabba.problem import Problem
from surrogates.protocol import Surrogate

# name: (drop dominated boxes, let the surrogate answer for the simulator)
SWITCHES = {
    "nested": (False, False),
    "recursive": (True, False),
    "nested-surrogate": (False, True),
    "sabba": (True, True),
}
SCALES = ("front", "range")
SURROGATES = ("gpytorch", "scikit-learn", "simulated")
_MOST_FIRST_DESIGNS = 10_000


@dataclass(frozen=True)
class Strategy:
    """How fidelity is spent.

    Args:
        name: "sabba", "recursive", "nested" or "nested-surrogate".
        surrogate_threshold: s1. The surrogate answers for a design that it knows to within this.
            The default optimizer uses it only under "nested-surrogate".
        refine_threshold: s2. A box is refined down to this. Both thresholds are shares of the
            scale, one number or one per objective, and default to the run's tolerance.
        scale: "front" for the front's extent, or "range" for the range of all designs seen.
        surrogate: "gpytorch", "scikit-learn", a scikit-learn regressor, an object with `fit` and
            `predict` (see `surrogates.protocol`), or "simulated" for the SABBa paper's stand-in.
        audit: The share of the surrogate's answers that are simulated anyway, to test it.
        first_designs: How many cheap designs the default optimizer spreads over the variables
            before it trusts the surrogate. More of them find narrower wells. By default 128; 32
            for one variable, and 12 a variable from 11 on.

    Examples:
        >>> import sabba
        >>> noisy = sabba.SimulatedNoise(lambda x: (x[0], 1 - x[0]), ranges=[1, 1])
        >>> problem = sabba.Problem(noisy, variables=[(0, 1)], objectives=2)
        >>> fine = sabba.Strategy("recursive", refine_threshold=0.001)
        >>> result = sabba.optimize(problem, strategy=fine, optimizer="random", designs=5, seed=0)
        >>> bool(result.errors.max() <= 0.001)
        True
    """

    name: str = "sabba"
    _: KW_ONLY
    surrogate_threshold: ArrayLike | None = None
    refine_threshold: ArrayLike | None = None
    scale: str = "front"
    surrogate: Any = "gpytorch"
    audit: float = 0.05
    first_designs: int | None = None

    def __post_init__(self) -> None:
        choices: list[tuple[str, Any, Any]] = [
            ("strategy", self.name, SWITCHES),
            ("scale", self.scale, SCALES),
        ]
        if isinstance(self.surrogate, str):
            choices.append(("surrogate", self.surrogate, SURROGATES))
        elif isinstance(self.surrogate, type) or not isinstance(self.surrogate, Surrogate):
            raise TypeError(
                f"surrogate must be one of {SURROGATES}, or an object with fit and predict; "
                f"got {self.surrogate!r}"
            )
        for argument, value, known in choices:
            if not isinstance(value, str) or value not in known:
                raise ValueError(f"unknown {argument} {value!r}; {suggestion(value, known)}")
        if not isinstance(self.audit, (int, float)) or not 0 <= self.audit <= 1:
            raise ValueError(f"audit must be a share from 0 to 1; got {self.audit!r}")
        if self.first_designs is not None:
            count = whole("first_designs", self.first_designs, 2, _MOST_FIRST_DESIGNS)
            object.__setattr__(self, "first_designs", count)

    @property
    def drops(self) -> bool:
        return SWITCHES[self.name][0]

    @property
    def assisted(self) -> bool:
        return SWITCHES[self.name][1]

    @property
    def simulated(self) -> bool:
        return isinstance(self.surrogate, str) and self.surrogate == "simulated"

    @property
    def default_surrogate(self) -> bool:
        return isinstance(self.surrogate, str) and self.surrogate == "gpytorch"

    def check(self, problem: Problem) -> None:
        if self.simulated and not isinstance(problem.provider, SimulatedNoise):
            raise ValueError("surrogate='simulated' needs the exact function of a SimulatedNoise")
        if hasattr(self.surrogate, "get_params"):
            self.new_surrogate(problem, 0)  # What cannot be adapted shows before the first design.

    def new_surrogate(self, problem: Problem, seed: int) -> Surrogate:
        """Each library is imported here, when it is first needed."""
        if self.simulated:
            return _simulated(problem, seed)
        if self.default_surrogate:
            from surrogates.gaussian_process import GaussianProcess

            return GaussianProcess()
        if isinstance(self.surrogate, str) or hasattr(self.surrogate, "get_params"):
            from surrogates.scikit import adapt

            return adapt(None if isinstance(self.surrogate, str) else self.surrogate)
        return self.surrogate


def _simulated(problem: Problem, seed: int) -> Surrogate:
    from surrogates.simulated import SimulatedSurrogate

    provider, variables = problem.provider, problem.variables
    assert isinstance(provider, SimulatedNoise)
    names, record, signs = problem.outputs.names, problem.outputs.recorded, problem.outputs.signs

    def truth(u: Array) -> Array:
        returned = (provider.f(problem.for_simulator(x)) for x in variables.to_user(u))
        rows = [as_values(parted(each, "f", names, record)[0], "f", names) for each in returned]
        return np.reshape(rows, (len(u), len(names))) * signs

    widths = (variables.high - variables.low)[variables.free]
    return SimulatedSurrogate(truth, provider.extents(names), widths, seed)
