"""The one place where what a provider says is checked and turned into minimised outputs."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import stdtrit

from fidelity.box import Array
from fidelity.provider import Estimate, Failure, OutputError
from fidelity.returned import labels
from sabba.problem.outputs import Outputs

# No confidence asks for more standard errors than this, or than Student's t at this probability.
_MOST_MULTIPLE, _LEAST_ALPHA = 20.0, 1e-6


@dataclass(frozen=True, eq=False)
class Answer:
    """A checked `Estimate`, minimised. `std` is NaN and `samples` is 0 where none was given."""

    center: Array
    error: Array
    std: Array
    spread: Array
    cost: float
    samples: int
    final: bool
    notice: str
    state: Any
    recorded: Array = field(default_factory=lambda: np.empty(0))


def check_answer(estimate: Any, outputs: Outputs) -> Answer | Failure:
    """A value that is missing or not finite is a failure; one of the wrong form is an error."""
    if isinstance(estimate, (Answer, Failure)):
        return estimate
    if estimate is None or getattr(estimate, "value", 0) is None:
        return Failure("the simulator returned None")
    if not isinstance(estimate, Estimate):
        raise OutputError(
            f"expected a sabba.Estimate(value, error) or a sabba.Failure(reason); got {estimate!r}"
        )
    value, recorded = np.split(_numbers("value", estimate.value, outputs), [len(outputs)])
    if not np.isfinite(value).all():
        j = int(np.argmin(np.isfinite(value)))
        return Failure(f"output {outputs.names[j]!r} is {value[j]}")
    error = _width("error", estimate.error, outputs, None)
    if np.isnan(error).any():
        return Failure(f"the error of output {outputs.names[np.argmax(np.isnan(error))]!r} is nan")
    try:
        cost = float(estimate.cost)
    except (TypeError, ValueError):
        cost = np.nan
    if not 0 <= cost < np.inf:
        raise OutputError(f"expected a finite cost of at least 0; got {estimate.cost!r}")
    samples = 0 if estimate.samples is None else estimate.samples
    if not isinstance(samples, Real) or not 0 <= float(samples) < np.inf:
        raise OutputError(f"expected samples to be a count of replications; got {samples!r}")
    std = _width("std", estimate.std, outputs, np.nan)
    spread = _width("spread", estimate.spread, outputs, 0.0)
    doubt = _disagreement(error, std, None if estimate.spread is None else spread, samples, outputs)
    return Answer(
        center=value * outputs.signs,
        error=error,
        std=std,
        spread=spread,
        cost=cost,
        samples=int(float(samples)),
        final=bool(estimate.final),
        notice=" ".join(filter(None, (str(estimate.notice), doubt))),
        state=estimate.state,
        recorded=recorded,
    )


def earlier_answers(outputs: Outputs, count: int, value: Any, error: Any, std: Any) -> list[Answer]:
    """The boxes that a user brings in for `count` designs. Recorded values may follow."""
    shape, full = (count, len(outputs)), (count, len(outputs.returned))
    try:
        values = np.array(value, dtype=float)
        values = values.reshape(full if values.size == np.prod(full) else shape)
        if np.ndim(value) == 2 and np.shape(value) != values.shape:
            raise ValueError
        values = np.pad(values, [(0, 0), (0, full[1] - values.shape[1])], constant_values=np.nan)
        errors, stds = (np.broadcast_to(np.array(a, dtype=float), shape) for a in (error, std))
    except (TypeError, ValueError):
        raise ValueError(
            f"value must hold {shape[1]} outputs for each of the {count} design(s) in x, and error "
            "and std one number or as many"
        ) from None
    answers = []
    for center, half_width, deviation in zip(values, errors, stds, strict=True):
        answer = check_answer(Estimate(center, half_width, 0.0, std=deviation), outputs)
        if isinstance(answer, Failure):
            raise ValueError(f"value and error must be numbers: {answer.reason}")
        answers.append(answer)
    return answers


def _disagreement(
    error: Array, std: Array, spread: Array | None, samples: Any, outputs: Outputs
) -> str:
    """A notice if `error` is no likely multiple of `std`, as when that is a variance."""
    odd = std > error
    if spread is not None:
        # A provider that tracks the spread may allow for rare events, far beyond any multiple.
        odd &= (std > spread) & (spread > 0)
    else:
        student = -stdtrit(samples - 1, _LEAST_ALPHA / 2) if samples >= 2 else 0.0
        odd |= np.isfinite(error) & (std > 0) & (error / max(_MOST_MULTIPLE, student) > std)
    if not odd.any():
        return ""
    return (
        f"The provider's `std` and `error` disagree for {labels(outputs.names, odd)}. `std` is the "
        "standard error of the value, not a variance nor the deviation of one replication, and "
        "`error` is a few times that. If the error is mostly bias, leave `std` out."
    )


def _width(name: str, given: Any, outputs: Outputs, default: float | None) -> Array:
    if given is None and default is not None:
        return np.full(len(outputs), default)
    if isinstance(given, (int, float, np.number)) or getattr(given, "shape", None) == ():
        given = [given] * len(outputs)
    width = _numbers(name, given, outputs)
    if (width < 0).any():
        raise OutputError(f"expected {name} to be at least 0 in every output; got {width}")
    return width


def _numbers(name: str, given: Any, outputs: Outputs) -> Array:
    """A recorded output has a value and nothing else, so more of it is passed over."""
    names = outputs.returned if name == "value" else outputs.names
    try:
        if np.iscomplexobj(given):
            raise TypeError
        if np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(float), np.nan)
        numbers = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        came = repr(given)[:200]
    else:
        if numbers.shape in ((len(names),), (len(outputs.returned),)):
            return numbers[: len(names)]
        if name == "value" and numbers.shape == (1,) and not np.isfinite(numbers[0]):
            return np.repeat(numbers, len(names))  # A bare NaN is a usual way to say "failed".
        came = f"shape {numbers.shape}"
    raise OutputError(
        f"expected the {name} to be {len(names)} numbers, one for each of "
        f"{', '.join(names)}; got {came}"
    )
