"""What is to be optimized."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint

from fidelity.box import Array
from fidelity.provider import Exact, Provider
from fidelity.returned import require_function
from sabba.checks import switch
from sabba.problem.choice import Choice
from sabba.problem.constraints import Constraint, Rows
from sabba.problem.outputs import Outputs
from sabba.problem.variables import KINDS, Variables


@dataclass(frozen=True, eq=False)
class Schema:
    """The part of a problem that is plain data: enough to read a result, not to simulate."""

    variables: Variables
    outputs: Outputs

    def to_data(self) -> dict[str, Any]:
        """What identifies the problem. The region of interest does not, as it may change."""
        variables, outputs = self.variables, self.outputs
        return {
            "variables": [
                [name, spec.kind, list(spec.values), spec.ordered]
                if isinstance(spec, Choice)
                else [name, spec.kind, spec.low, spec.high]
                for name, spec in zip(variables.names, variables.specs, strict=True)
            ],
            "objectives": [
                [name, "min" if outputs.signs[j] > 0 else "max"]
                for j, name in enumerate(outputs.objectives)
            ],
            "limits": [
                [name, float(outputs.low[j]), float(outputs.high[j])]
                for j, name in enumerate(outputs.limited)
            ],
            "record": list(outputs.recorded) or None,
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Schema:
        """From `to_data`, to which the region of interest may be added as "interest"."""
        limits = {name: (low, high) for name, low, high in data["limits"]}
        limits |= data.get("interest", {})
        kinds: dict[str, Any] = KINDS | {Choice.kind: Choice}
        variables = {name: kinds[kind](*rest) for name, kind, *rest in data["variables"]}
        return cls(
            Variables(variables), Outputs(dict(data["objectives"]), limits, data.get("record"))
        )


class Problem:
    """A simulator, the variables it takes and the outputs that matter.

    Args:
        simulator: A provider such as `MonteCarlo`, or a plain exact function ``f(x)``. It gives
            the objectives, then the limited outputs, then the recorded ones; or all by name.
        variables: ``{name: (low, high) | Integer | Log | Choice}``, or a list of them, which are
            then named x0, x1 and so on. Equal bounds hold a variable fixed.
        objectives: ``{name: "min" | "max"}``, or a count of objectives to minimise, which are
            then named f1, f2 and so on.
        limits: ``{name: (low, high)}`` on further outputs, with `None` for an open side. A
            limit on an objective is the region of interest: only that part of the front is sought.
        record: The names of further outputs, which are shown but never modelled or refined for.
        named: Whether the simulator's `x` is a dict by name, and not an array. It has an int for
            an `Integer`, and the value for a `Choice`. So has that of `gradient` and `hessian`.
        constraints: SciPy's `LinearConstraint` and `NonlinearConstraint` on the array `x`, cheap
            and exact.
        gradient: For the exact methods, ``gradient(x)`` of shape (outputs, variables).
        hessian: For the exact methods, ``hessian(x)`` of shape (outputs, variables, variables).

    Attributes:
        provider (Provider): The simulator as a provider, which can be called by hand.

    Examples:
        >>> import sabba
        >>> def beam(x):
        ...     width, height = x
        ...     return width * height, width * height**3 / 12, height / width
        >>> problem = sabba.Problem(
        ...     beam,
        ...     variables={"width": (1, 5), "height": (1, 10)},
        ...     objectives={"area": "min", "stiffness": "max"},
        ...     limits={"slenderness": (None, 4)},
        ... )
        >>> problem.outputs.names
        ('area', 'stiffness', 'slenderness')
    """

    def __init__(
        self,
        simulator: Provider | Callable[[Any], Any],
        variables: Mapping[str, Any] | Sequence[Any],
        objectives: Mapping[str, str] | int,
        *,
        limits: Mapping[str, Any] | None = None,
        record: Sequence[str] | None = None,
        named: bool = False,
        constraints: Sequence[Constraint] | Constraint | None = None,
        gradient: Callable[[Array], ArrayLike] | None = None,
        hessian: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self.provider = _provider(simulator)
        self.variables = Variables(variables)
        self.outputs = Outputs(objectives, limits, record)
        self.named = _named(named, self.variables)
        self.schema = Schema(self.variables, self.outputs)
        for name in set(self.variables.names) & set(self.outputs.returned):
            raise ValueError(f"{name!r} names both a variable and an output; rename one of them")
        self.constraints = _constraints(constraints, len(self.variables))
        for argument, function in (("gradient", gradient), ("hessian", hessian)):
            if function is not None and not callable(function):
                raise TypeError(f"{argument} must be a function of x; got {function!r}")
        self.gradient, self.hessian = gradient, hessian

    def for_simulator(self, x: Array) -> Any:
        """A design as the simulator takes it, which the simulator may change."""
        return self.variables.by_name(x) if self.named else x.copy()

    @cached_property
    def constraint_rows(self) -> Rows:
        """The constraints as rows. A nonlinear one is first called here."""
        return Rows(self.constraints, self.variables)

    def violations(self, x: Array) -> Array:
        """(n, constraint rows): how far designs (n, variables) break each; at most 0 where not."""
        return self.constraint_rows.violations(x)

    def equality_residuals(self, x: Array) -> Array:
        """(n, equality rows): each equality's value less its target."""
        rows = self.constraint_rows
        return rows.values(x)[:, rows.equality] - rows.low[rows.equality]


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sabba.Problem; got {problem!r}")


def _named(named: Any, variables: Variables) -> bool:
    named = switch("named", named)
    for j, choice in variables.choices.items():
        if not (named or choice.numeric):
            raise ValueError(
                f"variable {variables.names[j]!r} has values that an array cannot hold; pass "
                f"named=True, and read it in the simulator as x[{variables.names[j]!r}]"
            )
    return named


def _provider(simulator: Any) -> Provider:
    if isinstance(simulator, type):
        raise TypeError(
            f"simulator is the class {simulator.__name__}; pass an instance, such as "
            f"{simulator.__name__}(...)"
        )
    if isinstance(simulator, Provider):
        return simulator
    if callable(simulator):
        hint = "; a simulator with a fidelity needs a provider, such as MonteCarlo(simulate)"
        require_function("simulator", simulator, "x", hint)
        return Exact(simulator)
    raise TypeError(
        "simulator must be a function f(x), or a provider such as MonteCarlo(simulate); "
        f"got {simulator!r}"
    )


def _constraints(constraints: Any, count: int) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    listed = tuple(constraints) if isinstance(constraints, (list, tuple)) else (constraints,)
    for i, constraint in enumerate(listed):
        if not isinstance(constraint, (LinearConstraint, NonlinearConstraint)):
            raise TypeError(
                f"constraints[{i}] must be a scipy.optimize.LinearConstraint or "
                f"NonlinearConstraint; got {constraint!r}"
            )
        if isinstance(constraint, LinearConstraint) and constraint.A.shape[1] != count:
            raise ValueError(
                f"constraints[{i}] has {constraint.A.shape[1]} columns; give one for each of the "
                f"{count} variables"
            )
        if not (np.array(constraint.lb, float) <= np.array(constraint.ub, float)).all():
            raise ValueError(
                f"constraints[{i}] has lb={constraint.lb} and ub={constraint.ub}; give lb <= ub, "
                "with np.inf for an open side"
            )
    return listed
