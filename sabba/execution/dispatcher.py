"""Requests in, answers out: splitting them into calls, and keeping a backend busy with those."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from fidelity.labels import estimate_in_order
from fidelity.provider import Estimate, Failure, Provider, Request, Splittable
from sabba.execution.calls import Backend, Call, Interrupted, attempt, perform
from sabba.execution.signals import Interrupts


class _Queue:
    """The requests that have not been started."""

    def __init__(self) -> None:
        self._requests: deque[Request] = deque()

    @property
    def hungry(self) -> bool:
        return not self._requests

    def add(self, requests: Iterable[Request]) -> None:
        self._requests.extend(requests)


class InProcess(_Queue):
    """Evaluates here, one request at a time. A signal abandons the one in hand."""

    def __init__(self, provider: Provider, interrupts: Interrupts) -> None:
        super().__init__()
        self._provider, self._interrupts = provider, interrupts

    def answers(self) -> Iterator[tuple[Request, Estimate | Failure]]:
        if self._requests:
            request = self._requests.popleft()
            try:
                with self._interrupts.allowed():
                    outcome = perform(self._provider, Call("evaluate", request))
            except KeyboardInterrupt:
                self._interrupts.cause = self._interrupts.cause or "KeyboardInterrupt"
            else:
                yield request, estimate_in_order(outcome, request.outputs, request.record)

    def close(self) -> None:
        pass


@dataclass(eq=False)
class _Evaluation:
    """A request's calls, of which the first `sent` have gone to the backend."""

    request: Request
    calls: list[Call]
    sent: int = 0
    failed: bool = False
    outcomes: dict[Call, Any] = field(default_factory=dict)

    @property
    def all_sent(self) -> bool:
        return self.failed or self.sent == len(self.calls)


class Dispatcher(_Queue):
    """Evaluates on a backend, and gives the answers that `InProcess` would give."""

    def __init__(self, provider: Provider, backend: Backend, interrupts: Interrupts) -> None:
        super().__init__()
        self._provider, self._backend, self._interrupts = provider, backend, interrupts
        self._splitter = provider if isinstance(provider, Splittable) else None
        self._current: _Evaluation | None = None
        self._flying: dict[Call, _Evaluation] = {}

    def answers(self) -> Iterator[tuple[Request, Estimate | Failure]]:
        """Fill the free slots, wait a moment, and give the evaluations that have ended."""
        yield from self._fill()
        if not self._flying:
            return
        for call, outcome in self._backend.collect():
            evaluation = self._flying.pop(call)
            if isinstance(outcome, Interrupted):
                self._interrupts.cause = self._interrupts.cause or "KeyboardInterrupt"
                continue
            evaluation.outcomes[call] = outcome
            evaluation.failed |= isinstance(outcome, Failure)
            if evaluation.all_sent and len(evaluation.outcomes) == evaluation.sent:
                yield evaluation.request, self._answer(evaluation)

    def close(self) -> None:
        self._backend.close()

    def _fill(self) -> Iterator[tuple[Request, Estimate | Failure]]:
        while len(self._flying) < self._backend.capacity:
            current = self._current
            if current is not None and not current.all_sent:
                call = current.calls[current.sent]
                self._backend.submit(call)
                self._flying[call] = current
                current.sent += 1
            elif not self._requests:
                return
            elif self._splitter is None:
                request = self._requests.popleft()
                self._current = _Evaluation(request, [Call("evaluate", request)])
            else:
                request = self._requests.popleft()
                pieces = attempt(self._splitter.split, request)
                if isinstance(pieces, Failure):
                    yield request, pieces
                elif len(pieces) == 0:
                    yield request, self._answer(_Evaluation(request, []))
                else:
                    self._current = _Evaluation(request, [Call("run", piece) for piece in pieces])

    def _answer(self, evaluation: _Evaluation) -> Estimate | Failure:
        outcomes = [evaluation.outcomes[call] for call in evaluation.calls[: evaluation.sent]]
        # Pieces are sent in order, so the first that failed is the same whatever the timing.
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                return outcome
        request, splitter = evaluation.request, self._splitter
        answer = outcomes[0] if splitter is None else attempt(splitter.merge, request, outcomes)
        return estimate_in_order(answer, request.outputs, request.record)
