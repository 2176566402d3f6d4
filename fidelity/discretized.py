"""Meshes and time steps, refined by halving."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity import richardson
from fidelity.box import Array, Box, Mask
from fidelity.extrapolation import extrapolated
from fidelity.options import Key, exact_mask, output_keys
from fidelity.provider import Estimate, OutputError, Request
from fidelity.recording import parted
from fidelity.returned import (
    as_values,
    labels,
    listing,
    require_constant,
    require_count,
    require_function,
)


def _plane_mesh(level: int) -> float:
    return 4.0**level


class Discretized:
    """A solver on a mesh or with a time step. Each call solves one level; a bound needs three.

    Args:
        solve: ``solve(x, level)``, giving the outputs. Level 0 is the coarsest, and each further
            level halves the mesh size.
        order: The power of the mesh size at which the error should fall; one number, or one for
            each output. It is checked against the levels, so a wrong one only widens the boxes.
        cost: ``cost(level)``, the cost of one solve. By default ``4**level``, as for a plane mesh.
        exact: The names or positions of outputs that do not depend on the mesh.
        max_level: The finest level that may be solved.

    Examples:
        >>> import numpy as np
        >>> from sabba import Discretized, Request
        >>> provider, state = Discretized(lambda x, level: x + 4.0**-level), None
        >>> for level in range(4):
        ...     request = Request(x=np.zeros(1), rng=np.random.default_rng(0), state=state)
        ...     estimate = provider.evaluate(request)
        ...     state = estimate.state
        ...     print(estimate.value.round(3), estimate.error.round(3), estimate.cost)
        [1.] [inf] 1.0
        [0.25] [inf] 4.0
        [0.062] [0.188] 16.0
        [0.016] [0.031] 64.0
    """

    def __init__(
        self,
        solve: Callable[[Array, int], ArrayLike],
        order: ArrayLike = 2,
        *,
        cost: Callable[[int], float] = _plane_mesh,
        exact: Iterable[Key] | Key | None = None,
        max_level: int = 8,
    ) -> None:
        require_function("solve", solve, "x, level")
        require_function("cost", cost, "level", ", such as lambda level: 4**level")
        self.solve, self.cost, self.order = solve, cost, _orders(order)
        self.max_level = require_count("max_level", max_level, richardson.FEWEST_LEVELS - 1)
        self._exact = output_keys("exact", exact)

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `order` or `exact` do not fit these outputs."""
        self._declared(outputs, len(outputs))

    def forecast(self, request: Request) -> float:
        """The cost of the next level."""
        level = len(request.state["values"]) if request.state else 0
        cost = self.cost(level)
        if not isinstance(cost, Real) or not 0 <= float(cost) < np.inf:
            raise OutputError(
                f"expected cost({level}) to be a finite number of at least 0; got {cost!r}"
            )
        return float(cost)

    def evaluate(self, request: Request) -> Estimate:
        """Solve the next level, as `Provider.evaluate` describes."""
        levels = list(request.state["values"]) if request.state else []
        cost = self.forecast(request)
        if levels and (cost > request.max_cost or len(levels) > self.max_level):
            return self._estimate(request, np.array(levels), 0.0, request.state.get("recorded", ()))
        returned = self.solve(request.x.copy(), len(levels))
        returned, recorded = parted(returned, "solve", request.outputs, request.record)
        levels.append(as_values(returned, "solve", request.outputs, len(levels and levels[0])))
        return self._estimate(request, np.array(levels), cost, recorded)

    def extrapolate(self, state: Any) -> Box | None:
        """Richardson's limit where the observed order agrees with `order`, else the last box.

        Args:
            state: That of a design's latest `Estimate`.

        Returns:
            A guess of the outputs on an infinitely fine mesh, or `None` before three levels.

        Examples:
            >>> import numpy as np
            >>> from sabba import Discretized, Request
            >>> provider, state = Discretized(lambda x, level: x + 4.0**-level), None
            >>> for level in range(4):
            ...     request = Request(x=np.ones(1), rng=np.random.default_rng(0), state=state)
            ...     state = provider.evaluate(request).state
            >>> provider.extrapolate(state).center.round(6)
            array([1.])
        """
        return extrapolated(state["values"], self.order, len({*self._exact})) if state else None

    def _estimate(self, request: Request, values: Array, cost: float, recorded: Array) -> Estimate:
        outputs = request.outputs
        orders, exact = self._declared(outputs, values.shape[1])
        unmoved = richardson.unmoved(values)
        require_constant(exact & ~unmoved, outputs, "level")
        error = np.array(list(map(richardson.error_bound, values.T, orders)))
        error[exact] = 0.0
        unbounded, last = np.isinf(error), len(values) > self.max_level
        diverging = unbounded & richardson.diverging(values)
        notice = ""
        if diverging.any():
            notice = (
                f"No convergence in {labels(outputs, diverging)}: the changes do not shrink as "
                "the mesh is refined. At a singularity, such as the stress in a sharp corner, "
                "average over a fixed region; otherwise start from a finer mesh."
            )
        elif last and unbounded.any():
            notice = (
                f"No convergence in {labels(outputs, unbounded)} by max_level={self.max_level}. "
                "Raise max_level, or start from a finer mesh."
            )
        elif (assumed := unmoved & ~exact & ~unbounded).any():
            notice = (
                f"Four levels gave one value for {labels(outputs, assumed)}, so the error is "
                "assumed and not measured. Check that the level reaches the solver; if it sets a "
                "tolerance, start from a tighter one."
            )
        final = last or diverging.any() or not error.any()
        state = {"values": values} | ({"recorded": recorded} if request.record else {})
        return Estimate(
            np.r_[values[-1], recorded], error, cost, state, final=bool(final), notice=notice
        )

    def _declared(self, outputs: tuple[str, ...], count: int) -> tuple[Array, Mask]:
        if self.order.shape not in ((), (count,)):
            raise OutputError(
                f"expected one order, or one for each of {count} outputs{listing(outputs)}; "
                f"got {len(self.order)}"
            )
        return np.broadcast_to(self.order, count), exact_mask(self._exact, outputs, count)


def _orders(given: ArrayLike) -> Array:
    try:
        orders = np.array(given, dtype=float)
    except (TypeError, ValueError):
        orders = np.array(np.nan)
    if orders.ndim > 1 or not ((orders > 0) & (orders <= 32)).all():
        raise ValueError(
            f"order must be a number above 0 and at most 32, or one for each output; got {given!r}"
        )
    return orders
