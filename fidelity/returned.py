"""Checks on what a user's function returns, shared by all providers."""

from __future__ import annotations

import inspect
from numbers import Integral
from typing import Any

import numpy as np

from fidelity.box import Array, Mask
from fidelity.labels import one_row
from fidelity.provider import OutputError, SimulationError


def label(outputs: tuple[str, ...], j: int) -> str:
    """How a message refers to output `j`; `outputs` is empty when a provider is called by hand."""
    return f"output {outputs[j]!r}" if outputs else f"output {j}"


def labels(outputs: tuple[str, ...], marked: Mask) -> str:
    return " and ".join(label(outputs, int(j)) for j in np.flatnonzero(marked))


def listing(outputs: tuple[str, ...]) -> str:
    return f" ({', '.join(outputs)})" if outputs else ""


def require_function(name: str, given: Any, arguments: str, hint: str = "") -> None:
    """Raise unless `given` can be called with `arguments`, such as ``"x, level"``."""
    if not callable(given):
        raise TypeError(f"{name} must be a function {name}({arguments}); got {given!r}")
    try:
        signature = inspect.signature(given, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may not tell.
        return
    try:
        signature.bind(*arguments.split(","))
    except TypeError:
        raise TypeError(
            f"{name} takes {signature}, but must take ({arguments}), where x is one array of all "
            f"the variables, or with Problem(named=True) one dict{hint}"
            if arguments.startswith("x")
            else f"{name} takes {signature}, but must take ({arguments}){hint}"
        ) from None


def require_count(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {given!r}")
    return int(given)


def require_constant(moved: Mask, outputs: tuple[str, ...], unit: str) -> None:
    """Raise if any output that is declared exact has `moved`."""
    for j in np.flatnonzero(moved):
        raise OutputError(
            f"{label(outputs, int(j))} is declared exact, but changes from one {unit} to the "
            "next; take it out of `exact`"
        )


def as_numbers(returned: Any, source: str) -> Array:
    """A float copy, so that the user may reuse their array. An inner `None` becomes NaN."""
    if returned is None:
        raise SimulationError(f"{source} returned None")
    try:
        if not np.iscomplexobj(returned):
            if isinstance(returned, np.ma.MaskedArray):
                return np.array(np.ma.filled(returned.astype(float), np.nan))
            return np.array(returned, dtype=float)
    except (TypeError, ValueError):
        pass
    raise OutputError(
        f"expected {source} to return an array of real numbers; got {repr(returned)[:200]}"
    )


def as_values(returned: Any, source: str, outputs: tuple[str, ...], count: int = 0) -> Array:
    """One finite number for each output. Where they have no names, `count` may say how many."""
    values = np.atleast_1d(as_numbers(one_row(returned, outputs, source), source))
    count = len(outputs) or count or max(len(values), 1)
    if values.shape != (count,):
        if values.shape == (1,) and not np.isfinite(values[0]):
            raise SimulationError(f"{source} returned {values[0]}")
        raise OutputError(
            f"expected {source} to return {count} numbers{listing(outputs)}; "
            f"got shape {values.shape}"
        )
    for j in np.flatnonzero(~np.isfinite(values)):
        raise SimulationError(f"{label(outputs, int(j))} is {values[j]}")
    return values


def require_switch(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be true or false; got {value!r}")
    return bool(value)
