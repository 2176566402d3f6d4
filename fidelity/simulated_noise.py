"""The simulated fidelity of Rivier and Congedo, section 5.1."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fidelity.options import by_position
from fidelity.provider import Estimate, OutputError, Request
from fidelity.recording import parted
from fidelity.returned import as_values, listing, require_function


class SimulatedNoise:
    """An exact function with the paper's artificial error, at a cost of 1 a level.

    Level 0 draws ``noise = range / U(4, 10)``. Its box has a half-width of ``2 * noise`` and a bias
    of ``noise * U(-1, 1)``. Each further level divides both by `refinement`.

    Args:
        f: The exact function ``f(x)``. It is called once for each design.
        ranges: For each output, its largest value less its smallest, or the pair (smallest,
            largest). A sequence, or a dict by name or position.
        refinement: The paper's factor r_f, above 1.

    Examples:
        >>> import numpy as np
        >>> from sabba import Request, SimulatedNoise
        >>> provider = SimulatedNoise(lambda x: (x[0], 1 - x[0]), ranges=[1, 1])
        >>> estimate = provider.evaluate(Request(x=np.array([0.25]), rng=np.random.default_rng(0)))
        >>> (abs(estimate.value - [0.25, 0.75]) < estimate.error).tolist()
        [True, True]
    """

    def __init__(
        self,
        f: Callable[[Array], ArrayLike],
        ranges: ArrayLike | Mapping[Any, Any],
        refinement: float = 1.5,
    ) -> None:
        require_function("f", f, "x")
        if not isinstance(refinement, (float, Real)) or not 1 < refinement < np.inf:
            raise ValueError(f"refinement must be a number above 1; got {refinement!r}")
        try:
            given = ranges if isinstance(ranges, Mapping) else dict(enumerate(ranges))  # type: ignore[arg-type]
            self.ranges = {key: _extent(value) for key, value in given.items()}
        except (TypeError, ValueError):
            raise ValueError(
                "ranges must give each output a finite extent of at least 0, or a pair "
                f"(smallest, largest); got {ranges!r}"
            ) from None
        self.f, self.refinement = f, float(refinement)

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `ranges` does not fit these outputs."""
        self.extents(outputs)

    def forecast(self, request: Request) -> float:
        return 1.0

    def evaluate(self, request: Request) -> Estimate:
        """Give the next level's box, as `Provider.evaluate` describes."""
        if request.state is None:
            extents = self.extents(request.outputs)
            returned, recorded = parted(
                self.f(request.x.copy()), "f", request.outputs, request.record
            )
            truth = as_values(returned, "f", request.outputs, len(extents))
            noise = extents / request.rng.uniform(4, 10, len(extents))
            bias, error = noise * request.rng.uniform(-1, 1, len(extents)), 2 * noise
        else:
            truth, recorded = request.state["truth"], request.state.get("recorded", ())
            bias, error = (request.state[key] / self.refinement for key in ("bias", "error"))
        state = {"truth": truth, "bias": bias, "error": error}
        state |= {"recorded": recorded} if request.record else {}
        return Estimate(
            np.r_[truth + bias, recorded], error.copy(), state=state, final=not error.any()
        )

    def extents(self, outputs: tuple[str, ...]) -> Array:
        """The range of each output, in the order of `outputs`."""
        if outputs and len(outputs) != len(self.ranges):
            raise OutputError(
                f"expected ranges for {len(outputs)} outputs{listing(outputs)}; "
                f"got {len(self.ranges)}"
            )
        found = by_position("ranges", self.ranges.items(), outputs, len(self.ranges))
        return np.array([found[j] for j in range(len(found))])


def _extent(given: Any) -> float:
    numbers = np.asarray(given, dtype=float)
    extent = float(numbers[1] - numbers[0] if numbers.shape == (2,) else numbers)
    if not 0 <= extent < np.inf:
        raise ValueError
    return extent
