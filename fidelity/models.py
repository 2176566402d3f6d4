"""A ladder of models of the same outputs, of which the last is the truth."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Mask
from fidelity.monte_carlo import MonteCarlo
from fidelity.options import Key, exact_mask, output_keys
from fidelity.provider import Estimate, Exact, OutputError, Provider, Request, SimulationError
from fidelity.recording import parted
from fidelity.returned import as_values, require_constant, require_function


class Piece(NamedTuple):
    """Part of a call of one model: a piece of its replications, or else its whole request."""

    model: int
    work: Any


class Models:
    """Two or more models of the same outputs. The last is the truth, and the others imitate it.

    Nothing is asked of the cheaper models: no bound, no order of accuracy and no nesting. Any
    model can be run without those before it. `Request.model` says which.

    Args:
        models: Cheapest first. Each is a function ``f(x)``, a `Command` or a `MonteCarlo`.
        cost: For each model, the cost of one call; for a `MonteCarlo`, of one replication.
        exact: The names or positions of outputs that are the same on every model.

    Attributes:
        models: Each model as a provider.
        costs: `cost`, as floats.
        exact: `exact`, as a tuple.

    Examples:
        >>> import numpy as np
        >>> from sabba import Models, Request
        >>> ladder = Models([lambda x: x, np.sin], cost=[1, 20])
        >>> for model in (0, None):
        ...     request = Request(x=np.ones(1), rng=np.random.default_rng(0), model=model)
        ...     estimate = ladder.evaluate(request)
        ...     print(estimate.value.round(2), estimate.error, estimate.cost)
        [1.] [inf] 1.0
        [0.84] 0.0 20.0
    """

    def __init__(
        self,
        models: Iterable[Callable[[Array], ArrayLike] | MonteCarlo],
        *,
        cost: Iterable[float],
        exact: Iterable[Key] | Key | None = None,
    ) -> None:
        if not _is_list(models):
            raise TypeError(f"models must be a list of models, cheapest first; got {models!r}")
        self.models = tuple(_provider(k, model) for k, model in enumerate(models))
        if len(self.models) < 2:
            raise ValueError(
                f"models must list at least two, cheapest first; got {len(self.models)}. Give a "
                "single model to the Problem as it is"
            )
        self.costs = _costs(cost, [isinstance(model, MonteCarlo) for model in self.models])
        self.exact = output_keys("exact", exact)

    def label(self, k: int) -> str:
        """How a message refers to model `k`."""
        model = self.models[k]
        function = model.simulate if isinstance(model, MonteCarlo) else model.function
        name = getattr(function, "__name__", "")
        return f"model {k} ({name})" if name.isidentifier() else f"model {k}"

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `exact`, or the options of a sampled model, do not fit these outputs."""
        exact_mask(self.exact, outputs, len(outputs))
        for k, model in enumerate(self.models):
            if isinstance(model, MonteCarlo):
                with self._naming(k):
                    model.check(outputs)

    def declared_exact(self, outputs: tuple[str, ...]) -> Mask:
        exact, truth = exact_mask(self.exact, outputs, len(outputs)), self.models[-1]
        return exact | truth.declared_exact(outputs) if isinstance(truth, MonteCarlo) else exact

    def forecast(self, request: Request) -> float:
        """The cost of this call, in the units of `cost`."""
        k, inner = self._addressed(request)
        with self._naming(k):
            return self.models[k].forecast(inner) * self.costs[k]

    def evaluate(self, request: Request) -> Estimate:
        """Run the model that the request names, as `Provider.evaluate` describes."""
        return self.merge(request, [self.run(piece) for piece in self.split(request)])

    def split(self, request: Request) -> list[Piece]:
        k, inner = self._addressed(request)
        model = self.models[k]
        with self._naming(k):
            works = model.split(inner) if isinstance(model, MonteCarlo) else [inner]
        return [Piece(k, work) for work in works]

    def run(self, piece: Piece) -> Any:
        model = self.models[piece.model]
        with self._naming(piece.model):
            if isinstance(model, MonteCarlo):
                return model.run(piece.work)
            estimate = model.evaluate(piece.work)
            outputs = piece.work.outputs
            value, recorded = parted(estimate.value, "f(x)", outputs, piece.work.record)
            return replace(estimate, value=np.r_[as_values(value, "f(x)", outputs), recorded])

    def merge(self, request: Request, results: Sequence[Any]) -> Estimate:
        k, inner = self._addressed(request)
        model = self.models[k]
        with self._naming(k):
            estimate = model.merge(inner, results) if isinstance(model, MonteCarlo) else results[0]
            exact = exact_mask(
                self.exact, request.outputs, np.size(estimate.value) - len(request.record)
            )
            if estimate.spread is not None:
                noisy = np.asarray(estimate.spread) > 0
                require_constant(exact & noisy, request.outputs, "replication")
        notice = estimate.notice and f"{self.label(k)}: {estimate.notice}"
        estimate = replace(estimate, cost=estimate.cost * self.costs[k], notice=notice)
        if k == len(self.models) - 1:
            return estimate
        return replace(estimate, error=np.where(exact, 0.0, np.inf), spread=None)

    def _addressed(self, request: Request) -> tuple[int, Request]:
        """The model that is asked, and the request in its own units."""
        last = len(self.models) - 1
        k = last if request.model is None else request.model
        if isinstance(k, bool) or not isinstance(k, Integral) or not 0 <= k <= last:
            raise OutputError(
                f"expected the request's model to be None or one of 0 to {last}; got {k!r}"
            )
        # The range of the truth's replications says nothing about those of another model.
        spread = request.spread if k == last else None
        calls = _affordable(request.max_cost, self.costs[k])
        return int(k), replace(request, max_cost=calls, spread=spread, model=None)

    @contextmanager
    def _naming(self, k: int) -> Iterator[None]:
        """Say in which model an error arose."""
        try:
            yield
        except OutputError as error:
            error.args = (f"{self.label(k)}: {error}",)
            raise
        except SimulationError as error:
            error.args = (f"{error}, in {self.label(k)}",)
            raise
        except (Exception, SystemExit) as error:
            reason = f"{type(error).__name__}: {error}".removesuffix(": ")
            failed = SimulationError(f"{reason}, in {self.label(k)}")
            failed.add_note("".join(traceback.format_exception(error)))
            raise failed from error


def _affordable(room: float, cost: float) -> float:
    """The most calls at `cost` that fit in `room`, whichever way the quotient rounds."""
    calls = float(np.round(room / cost))
    return calls if calls * cost <= room else calls - 1


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, (str, Mapping, set, frozenset))


def _provider(k: int, model: Any) -> Exact | MonteCarlo:
    if isinstance(model, MonteCarlo):
        return model
    if isinstance(model, (Provider, type)) or not callable(model):
        came = f"a {type(model).__name__}" if isinstance(model, Provider) else repr(model)
        raise TypeError(
            f"models[{k}] must be a function f(x), a Command or a MonteCarlo(simulate); got {came}"
        )
    hint = "; wrap a stochastic model in MonteCarlo, and fix other arguments with functools.partial"
    require_function(f"models[{k}]", model, "x", hint)
    return Exact(model)


def _costs(given: Any, sampled: list[bool]) -> tuple[float, ...]:
    costs, count = tuple(given) if _is_list(given) else (), len(sampled)
    if len(costs) != count:
        raise ValueError(f"cost must list one number for each of the {count} models; got {given!r}")
    for k, cost in enumerate(costs):
        if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 < float(cost) < np.inf:
            raise ValueError(f"cost[{k}] must be a finite number above 0; got {cost!r}")
    # An estimate takes many replications, so one of them may cost less than a cheaper model's call.
    if any(costs[k] > costs[k + 1] and sampled[k] >= sampled[k + 1] for k in range(count - 1)):
        raise ValueError(
            f"cost must not fall from one model to the next; got {list(map(float, costs))}. List "
            "the models cheapest first, with the truth last"
        )
    return tuple(map(float, costs))
