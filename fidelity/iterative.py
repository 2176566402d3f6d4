"""Iterative solvers, refined by more steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Mask
from fidelity.options import Key, exact_mask, output_keys
from fidelity.provider import Estimate, OutputError, Request, SimulationError
from fidelity.recording import parted
from fidelity.returned import (
    as_numbers,
    as_values,
    labels,
    require_constant,
    require_count,
    require_function,
)
from fidelity.trace import PATIENCE, ROUNDING, Trace, error_bound

# The most steps in a design's first call. A later call at most doubles the steps so far.
_FIRST_CALL = 8
# The bound is read each time the steps have grown by this share, which limits the overshoot.
_LOOK = 1 / 16
# A residual that has grown this many times over will not come back.
_DIVERGED = 1e12
_SETTLED, _MAX_STEPS = 1e-3, 100_000
# With a fixed number of steps, calls end at these shares of it.
_SHARES = (1 / 16, 1 / 4, 1 / 2, 1)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solver stands after one step.

    Attributes:
        values: The outputs as they are now.
        state: Whatever the next step needs.
        residual: The norm of the residual, on any scale; only its fall counts. 0 means solved.
        error: The solver's own bound on each output, which is taken as given. An output whose
            entry is `None` is bounded from its history; an infinite one has no bound yet.

    Examples:
        >>> import numpy as np
        >>> from sabba import Iterate, Iterative, Request
        >>> def step(x, state):  # Bisection for the root of x, which bounds its own error.
        ...     low, width = state or (0.0, 2.0)
        ...     low += width / 2 * ((low + width / 2) ** 2 < x[0])
        ...     return Iterate([low], state=(low, width / 2), error=[width / 2])
        >>> request = Request(x=np.array([2.0]), rng=np.random.default_rng(0))
        >>> estimate = Iterative(step).evaluate(request)
        >>> bool(abs(estimate.value[0] - 2**0.5) <= estimate.error[0])
        True
    """

    values: ArrayLike
    state: Any
    residual: float | None = None
    error: ArrayLike | None = None


class Iterative:
    """An iterative solver. The cost is the number of steps.

    Args:
        step: ``step(x, state)``, giving an `Iterate`. `state` is `None` at first, and may be
            changed in place.
        exact: The names or positions of outputs that do not depend on the iteration.
        settled: No bound is read from the history until the residual has fallen to this share of
            the first, 0.001 by default. Lower it for a badly conditioned problem.
        max_steps: The most steps for one design, 100,000 by default.
        steps: If given, the values after exactly this many steps are the truth, as with training
            epochs. Earlier values have no bound, and `residual` and `error` are not read.

    Attributes:
        checkpoints: With `steps`, the step at which each level ends, the same for every design.

    Examples:
        >>> import numpy as np
        >>> from sabba import Iterate, Iterative, Request
        >>> def heron(x, root):
        ...     root = 1.0 if root is None else (root + x[0] / root) / 2
        ...     return Iterate([root], root, residual=abs(root**2 - x[0]))
        >>> request = Request(x=np.array([2.0]), rng=np.random.default_rng(0))
        >>> estimate = Iterative(heron).evaluate(request)
        >>> bool(abs(estimate.value[0] - 2**0.5) <= estimate.error[0] < 1)
        True
    """

    def __init__(
        self,
        step: Callable[[Array, Any], Iterate],
        *,
        exact: Iterable[Key] | Key | None = None,
        settled: float = _SETTLED,
        max_steps: int = _MAX_STEPS,
        steps: int | None = None,
    ) -> None:
        require_function("step", step, "x, state")
        if not isinstance(settled, (float, Real)) or not 0 < settled < 1:
            raise ValueError(f"settled must lie strictly between 0 and 1; got {settled!r}")
        self.step, self.settled = step, float(settled)
        self.max_steps = require_count("max_steps", max_steps, 1)
        self._exact = output_keys("exact", exact)
        self.steps = None if steps is None else require_count("steps", steps, 1)
        self.checkpoints: tuple[int, ...] = ()
        if self.steps is not None:
            if (self.settled, self.max_steps) != (_SETTLED, _MAX_STEPS):
                raise ValueError(
                    f"settled and max_steps have no use with steps={steps}, which fixes the "
                    "number of steps; take them out"
                )
            self.checkpoints = tuple(sorted({ceil(share * self.steps) for share in _SHARES}))

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `exact` does not fit these outputs."""
        exact_mask(self._exact, outputs, len(outputs))

    def forecast(self, request: Request) -> float:
        """The most steps that this call will take. Without `steps`, a target may end it sooner."""
        if self.checkpoints:
            return float(len(self._leg(request)))
        done = request.state["trace"]["steps"] if request.state else 0
        most = min(max(done, _FIRST_CALL), self.max_steps - done, request.max_cost)
        return float(max(np.floor(most), 1))

    def evaluate(self, request: Request) -> Estimate:
        """Take further steps, as `Provider.evaluate` describes."""
        if self.checkpoints:
            return self._to_checkpoint(request)
        trace, solver, wanted = _resume(request)
        start, look = trace.steps, 0.0
        end = start + int(self.forecast(request))
        while True:
            iterate, recorded = self._step(request, solver)
            values, residual, own = _read(iterate, request.outputs, len(trace.values))
            trace.add(values, residual)
            solver = iterate.state
            ended = trace.solved() or trace.residual >= _DIVERGED or not own.any()
            if ended or trace.steps >= min(look, end):
                look = trace.steps * (1 + _LOOK)
                exact = exact_mask(self._exact, request.outputs, len(values))
                require_constant(exact & ~trace.unmoved(), request.outputs, "step")
                read = np.isnan(own) & ~exact
                error = np.where(exact, 0.0, own)
                if read.any():
                    error[read] = error_bound(trace, self.settled)[read]
                met = np.isfinite(error).all() and (error <= wanted).all()
                if ended or met or trace.steps == end:
                    break
        trouble = "" if met else self._trouble(trace, error, wanted, read, request.outputs)
        return Estimate(
            np.r_[values, recorded],
            error,
            cost=float(trace.steps - start),
            state={"solver": solver, "trace": trace.to_data(), "error": error.copy()},
            final=bool(ended or trouble or not error.any() or trace.steps >= self.max_steps),
            notice=trouble or _unmoved(trace, read & np.isfinite(error), request.outputs),
        )

    def _step(self, request: Request, solver: Any) -> tuple[Any, Array]:
        """The next iterate without its recorded outputs, and those."""
        iterate, count = self.step(request.x.copy(), solver), len(request.outputs)
        if not (request.record and isinstance(iterate, Iterate)):
            return iterate, np.empty(0)
        values, recorded = parted(iterate.values, "step", request.outputs, request.record)
        error: Any = iterate.error
        if np.shape(error) == (count + len(recorded),):
            error = list(error)[:count]
        return replace(iterate, values=values, error=error), recorded

    def _leg(self, request: Request) -> range:
        """The steps of this call, counted from 0, up to the next checkpoint."""
        done = request.state["steps"] if request.state else 0
        end = next((end for end in self.checkpoints if end > done), done)
        shared: list[Any] = []
        if done and request.attempt:
            # The call that failed may have changed a part that cannot be copied.
            _copied(request.state["solver"], shared)
        return range(0 if shared else done, end)

    def _to_checkpoint(self, request: Request) -> Estimate:
        leg, solver, values = self._leg(request), None, np.empty(0)
        if leg.start:
            solver, values = _copied(request.state["solver"], []), request.state["values"]
        recorded = np.full(len(request.record), np.nan)
        for _ in leg:
            (iterate, recorded), before = self._step(request, solver), values
            values, solver = _values(iterate, request.outputs, len(before)), iterate.state
            if self._exact and len(before):
                moved = np.abs(values - before) > ROUNDING * np.abs(values)
                exact = exact_mask(self._exact, request.outputs, len(values))
                require_constant(exact & moved, request.outputs, "step")
        final = leg.stop == self.steps
        known = exact_mask(self._exact, request.outputs, len(values)) | final
        return Estimate(
            np.r_[values, recorded],
            np.where(known, 0.0, np.inf),
            cost=float(len(leg)),
            state={"solver": solver, "steps": leg.stop, "values": values},
            final=final,
        )

    def _trouble(
        self, trace: Trace, error: Array, wanted: Array, read: Mask, outputs: tuple[str, ...]
    ) -> str:
        """Why more steps are of no use, if they are not."""
        unmet = np.isinf(error) | (error > wanted)
        if trace.residual >= _DIVERGED:
            return f"No convergence in {labels(outputs, unmet)}: the residual grows without end."
        if trace.steps >= PATIENCE:
            # An output at rest may be waiting for the others.
            stuck = unmet & read & trace.stuck()
            if stuck[unmet].all() and (trace.swing(0.5, 1)[read] > 0).any():
                return (
                    f"No convergence in {labels(outputs, stuck)}: the values stall or oscillate "
                    "without closing in. Damp the iteration, or loosen the tolerance."
                )
        if trace.steps >= self.max_steps:
            return (
                f"No convergence in {labels(outputs, unmet)} within max_steps={self.max_steps}. "
                "Raise max_steps if the solver is only slow."
            )
        return ""


def _resume(request: Request) -> tuple[Trace, Any, Array]:
    """Copies of the history and the solver's state, and the error at which this call may end."""
    wanted = np.asarray(np.inf if request.target is None else request.target, dtype=float)
    if request.state is None:
        return Trace(), None, wanted
    shared: list[Any] = []
    solver = _copied(request.state["solver"], shared)
    if shared and request.attempt:
        # The call that failed may have changed the part that could not be copied.
        return Trace(), None, wanted
    if not np.isfinite(wanted).any() and np.isfinite(request.state["error"]).all():
        wanted = request.state["error"] / 2
    return Trace.from_data(request.state["trace"]), solver, wanted


def _copied(state: Any, shared: list[Any]) -> Any:
    """A deep copy. What allows none, such as a factorization, is kept and listed in `shared`."""
    try:
        return deepcopy(state)
    except Exception:  # Each library refuses in its own way.
        if type(state) is dict:
            return {key: _copied(part, shared) for key, part in state.items()}
        if type(state) in (list, tuple):
            return type(state)(_copied(part, shared) for part in state)
        shared.append(state)
        return state


def _values(iterate: Any, outputs: tuple[str, ...], count: int) -> Array:
    if iterate is None:
        raise SimulationError("step returned None")
    if not isinstance(iterate, Iterate):
        raise OutputError(
            f"expected step to return sabba.Iterate(values, state); got {repr(iterate)[:200]}"
        )
    return as_values(iterate.values, "step", outputs, count)


def _read(iterate: Any, outputs: tuple[str, ...], count: int) -> tuple[Array, float, Array]:
    """The values, the residual and the solver's own errors, checked. NaN stands for none."""
    values, residual = _values(iterate, outputs, count), np.nan
    if iterate.residual is not None:
        given = as_numbers(iterate.residual, "step, as its residual,")
        if given.size != 1 or given.item() < 0:
            raise OutputError(
                "expected the residual to be one number of at least 0, such as "
                f"np.linalg.norm(r); got {repr(iterate.residual)[:200]}"
            )
        if not np.isfinite(residual := given.item()):
            raise SimulationError(f"the residual is {residual}")
    own = as_numbers(np.nan if iterate.error is None else iterate.error, "step, as its error,")
    if own.shape not in ((), values.shape) or (own < 0).any():
        raise OutputError(
            f"expected the error to be one number or {len(values)}, each at least 0; "
            f"got {repr(iterate.error)[:200]}"
        )
    return values, residual, own + np.zeros_like(values)


def _unmoved(trace: Trace, bounded: Mask, outputs: tuple[str, ...]) -> str:
    unmoved = bounded & trace.unmoved()
    if trace.steps == 1 or not unmoved.any():
        return ""
    return (
        f"The iteration never moved {labels(outputs, unmoved)}, taken as exact after many steps. "
        "List such outputs in `exact` to save those steps."
    )
