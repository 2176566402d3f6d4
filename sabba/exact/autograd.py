"""Derivatives of a function written in torch. Torch is used only if the user has imported it."""

from __future__ import annotations

import copy
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.labels import labelled, order
from fidelity.provider import Exact
from sabba.problem import Problem

# Autograd is trusted if it predicts a small step's change to within this share. It does not when
# the function leaves torch on the way, as `torch.tensor([a, b])` or `float(a)` does.
_AGREES = 0.02
# The step of that check in `u`, wide enough for single precision.
_STEP = 1e-3


class TorchFunction:
    """A function of a tensor, as functions of an array: its value, gradient and Hessian."""

    def __init__(self, function: Callable, dtype: str, outputs: tuple[str, ...]) -> None:
        self._function, self._dtype, self._outputs = function, dtype, outputs

    def __call__(self, x: Array) -> Array:
        return _array(self._stacked(self._tensor(x)))

    def gradient(self, x: Array) -> Array:
        functional = sys.modules["torch"].autograd.functional
        return _array(functional.jacobian(self._stacked, self._tensor(x)))

    def hessian(self, x: Array) -> Array:
        jacobian = sys.modules["torch"].autograd.functional.jacobian
        return _array(
            jacobian(lambda t: jacobian(self._stacked, t, create_graph=True), self._tensor(x))
        )

    def _tensor(self, x: Array) -> Any:
        torch = sys.modules["torch"]
        return torch.tensor(x, dtype=getattr(torch, self._dtype))

    def _stacked(self, x: Any) -> Any:
        # The copy lets the function change its argument in place.
        torch, returned = sys.modules["torch"], self._function(x.clone())
        if torch.is_tensor(returned):
            return returned.reshape(-1)
        if found := labelled(returned):
            returned = [found[1][i] for i in order(found[0], self._outputs, "the function")]
        return torch.cat([torch.as_tensor(value, dtype=x.dtype).reshape(-1) for value in returned])


def with_torch(problem: Problem, probes: Array) -> Problem:
    """`problem` with torch's derivatives if its function is written in torch, or else as it is.

    The function is tried at the designs `probes`, given as `u`, until one of them has values.
    """
    assert isinstance(problem.provider, Exact)
    function = problem.provider.function
    if problem.named or problem.outputs.recorded:  # Only a function of one tensor is traced.
        return problem
    for u in probes:
        x = problem.variables.to_user(u)
        plain = _attempt(function, x.copy())
        if "torch" not in sys.modules or (plain is not None and not _holds_tensors(plain)):
            return problem
        for dtype in ("float64", "float32"):
            wrapped = TorchFunction(function, dtype, problem.outputs.names)
            values = _attempt(wrapped, x)
            if values is not None and np.isfinite(values).all():
                changed = copy.copy(problem)
                changed.provider = Exact(wrapped)
                if problem.gradient is None and _attempt(_agrees, wrapped, problem, u):
                    changed.gradient = wrapped.gradient
                    if problem.hessian is None and _attempt(wrapped.hessian, x) is not None:
                        changed.hessian = wrapped.hessian
                return changed
    return problem


def _agrees(wrapped: TorchFunction, problem: Problem, u: Array) -> bool:
    step = _STEP * np.random.default_rng(0).uniform(0.5, 1, len(u))
    before, after = problem.variables.to_user([u - step, u + step])
    terms = wrapped.gradient((before + after) / 2) * (after - before)
    miss = np.abs(terms.sum(axis=1) - (wrapped(after) - wrapped(before)))
    return bool((miss <= _AGREES * np.abs(terms).sum(axis=1)).all())


def _attempt(function: Callable, *arguments: Any) -> Any:
    """`None` if the call fails. A real fault shows again in the solver, which reports it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(*arguments)
    except Exception:
        return None


def _holds_tensors(returned: Any) -> bool:
    if found := labelled(returned):
        returned = found[1]
    parts = returned if isinstance(returned, (tuple, list)) else [returned]
    return any(map(sys.modules["torch"].is_tensor, parts))


def _array(tensor: Any) -> Array:
    return tensor.detach().cpu().double().numpy()
