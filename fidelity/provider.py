"""The provider protocol: a `Request` goes in, an `Estimate` comes out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array


class OutputError(ValueError):
    """The simulator's answer has the wrong form. No retry can mend it, so the run stops.

    It is a `ValueError`, and its message says what was expected.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (1, 2, 3), variables=[(0, 1)], objectives=2)
        >>> try:
        ...     sabba.optimize(problem, optimizer="random", strategy="recursive")
        ... except sabba.OutputError:
        ...     print("three outputs for two objectives")
        three outputs for two objectives
    """


class SimulationError(RuntimeError):
    """The simulator gave no usable number. It is a `RuntimeError`.

    A run records it as a failed evaluation, and goes on. It reaches you from `realize`, `knee` and
    `subfront` when they get no usable design, and from a provider that you call by hand.

    Examples:
        >>> import numpy as np
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: None, variables=[(0, 1)], objectives=2)
        >>> request = sabba.Request(x=np.zeros(1), rng=np.random.default_rng(0))
        >>> try:
        ...     problem.provider.evaluate(request)
        ... except sabba.SimulationError as error:
        ...     print(error)
        the function returned None
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """One evaluation of one design. Arrays over outputs list the objectives, then the limits.

    Attributes:
        x: The design, in the user's units and the order of the variables. Under
            ``Problem(named=True)``, a dict by name.
        level: How many estimates this design has had since its state was last `None`.
        state: The `state` of the last estimate; `None` at level 0.
        rng: A stream that depends only on the seed, the design and the level.
        alpha: The probability allowed for this box to miss in any output.
        target: The error wanted per output, infinite where any will do. `None` asks for one step.
        effort: The cost suggested for this call, where the study can predict what is needed.
        max_cost: The room left to grow: this call should cost no more.
        spread: Per output, the widest range of single replications seen at any design so far.
        parts: The number of pieces into which a `Splittable` provider may cut this call.
        variables: The names of the variables.
        outputs: The names of the outputs.
        design: The design's number in the study.
        attempt: How many times this evaluation has already failed.
        model: Under `Models`, the position of the cheaper model to run. `None` asks for the truth.
        record: The names of further outputs, whose values follow the others in `Estimate.value`.
            They need no error.
        common: A seed for common random numbers. It stays the same over this design's levels, and
            is that of every design that this one may be compared with.
        controls: The states of nearby designs with that seed and more replications.

    Examples:
        >>> import numpy as np
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> request = sabba.Request(x=np.array([0.25]), rng=np.random.default_rng(0))
        >>> np.array(problem.provider.evaluate(request).value)
        array([0.25, 0.75])
    """

    x: Any
    rng: np.random.Generator
    level: int = 0
    state: Any = None
    alpha: float = 0.05
    target: Array | None = None
    effort: float | None = None
    max_cost: float = np.inf
    spread: Array | None = None
    parts: int = 1
    variables: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    design: int = 0
    attempt: int = 0
    model: int | None = None
    record: tuple[str, ...] = ()
    common: tuple[int, ...] = (0,)
    controls: tuple[Any, ...] = ()


@dataclass(frozen=True, eq=False)
class Estimate:
    """A provider's answer: the truth lies in ``value ± error``, in the user's units and signs.

    Attributes:
        value: The estimate of each output, and then of each in `Request.record`.
        error: Half-widths, one or one per output. Infinite means "no bound yet".
        cost: The cost of this call alone.
        state: Whatever the next level needs in order to continue.
        std: The standard error of a sampled estimate. Without it the error counts as a bias.
        samples: The number of independent replications behind `value`. Giving it says that `std`
            falls as its inverse square root, and that the provider honours `Request.effort`.
        spread: Per output, the range of the single replications at this design.
        final: True when no further level can shrink the error.
        notice: Something the user should be told, such as an output that does not converge.

    Examples:
        >>> import numpy as np
        >>> from sabba import Estimate
        >>> draws = np.random.default_rng(0).normal(size=(100, 2))
        >>> std = draws.std(axis=0, ddof=1) / 10
        >>> estimate = Estimate(draws.mean(axis=0), error=3 * std, cost=100, std=std)
        >>> estimate.error.round(1)
        array([0.3, 0.3])
    """

    value: ArrayLike
    error: ArrayLike
    cost: float = 1.0
    state: Any = None
    std: ArrayLike | None = None
    samples: int | None = None
    spread: ArrayLike | None = None
    final: bool = False
    notice: str = ""


@dataclass(frozen=True)
class Failure:
    """An evaluation that gave no estimate. Under `optimize`, an exception does the same.

    Attributes:
        reason: The cause, in one line.
        detail: A traceback or a log.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> study = sabba.Study(problem, optimizer="random", strategy="recursive")
        >>> request = study.ask()[0]
        >>> study.tell(request, sabba.Failure("no licence"))
        >>> [again.attempt for again in study.ask() if again.design == request.design]
        [1]
    """

    reason: str
    detail: str = ""


@runtime_checkable
class Provider(Protocol):
    """Anything that estimates a design's outputs, better at each level. It needs no base class.

    Only `evaluate` is needed. These methods are optional:

    - ``forecast(request) -> float`` is the most that the call will cost. With it a budget is never
      overrun; without it the cost is guessed from earlier calls.
    - ``check(outputs)`` raises before the run if the provider does not fit these names.
    - ``extrapolate(state) -> Box | None`` is a sharper guess of the truth than the last estimate,
      in the user's signs. That informs the surrogate, and is never reported.

    Examples:
        >>> import numpy as np
        >>> import sabba
        >>> class Halving:
        ...     def evaluate(self, request):
        ...         error = 0.5**request.level
        ...         return sabba.Estimate(request.x + error / 2, error)
        >>> problem = sabba.Problem(Halving(), variables=[(0, 1), (0, 1)], objectives=2)
        >>> request = sabba.Request(x=np.zeros(2), rng=np.random.default_rng(0), level=2)
        >>> problem.provider.evaluate(request).error
        0.25
    """

    def evaluate(self, request: Request) -> Estimate:
        """Take one design one level further.

        Args:
            request: The design, the state of its last level, and the accuracy that is wanted.

        Returns:
            A box that holds the truth, what this call cost, and the state for the next.
        """


@runtime_checkable
class Splittable(Provider, Protocol):
    """A provider whose calls can be spread over workers.

    ``evaluate(request)`` must equal ``merge(request, [run(p) for p in split(request)])``.
    """

    def split(self, request: Request) -> Sequence[Any]: ...

    def run(self, piece: Any) -> Any: ...

    def merge(self, request: Request, results: Sequence[Any]) -> Estimate: ...


class Exact:
    """A plain function ``f(x)`` as a provider: one call, no error."""

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        self.function = function

    def forecast(self, request: Request) -> float:
        return 1.0

    def evaluate(self, request: Request) -> Estimate:
        value = self.function(request.x.copy())
        if value is None:
            raise SimulationError("the function returned None")
        return Estimate(value, 0.0, final=True)
