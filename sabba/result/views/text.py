"""Numbers and names as a reader should see them."""

from __future__ import annotations

import math

import numpy as np

from fidelity.box import Array
from sabba.problem.outputs import Outputs

# Digits shown of a column's range, so that close designs far from zero still differ.
_RANGE_DIGITS = 4
_ERROR_DIGITS = 2
_MOST_DIGITS = 12
_ROUNDING = 10.0**-_MOST_DIGITS
# Outside these powers of ten, a number is shorter with an exponent.
_PLAIN = range(-4, 9)


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float) -> str:
    """A cost or a tolerance, to three digits or the nearest whole number.

    >>> number(48913.2), number(0.012345), number(float("nan"))
    ('48,913', '0.0123', 'unknown')
    """
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def lengths(outputs: Outputs, tolerance: Array) -> str:
    """A tolerance in the objectives' units.

    >>> lengths(Outputs(2), np.array([0.5, 1200]))
    'f1 ± 0.5, f2 ± 1,200'
    """
    pairs = zip(outputs.objectives, tolerance, strict=True)
    return ", ".join(f"{name} ± {number(length)}" for name, length in pairs)


def bounds(low: float, high: float) -> str:
    if low == high:
        return f"equal to {low:.12g}"
    if np.isfinite(low) and np.isfinite(high):
        return f"from {low:.12g} to {high:.12g}"
    if np.isfinite(low):
        return f"at least {low:.12g}"
    return f"at most {high:.12g}" if np.isfinite(high) else "unbounded"


def region(outputs: Outputs) -> str:
    """The region of interest.

    >>> region(Outputs(2, {"f1": (None, 5), "f2": (1, 2)}))
    'f1 at most 5 and f2 from 1 to 2'
    """
    sides = zip(outputs.objectives, *outputs.interest_sides, strict=True)
    return " and ".join(
        f"{name} {bounds(*pair)}" for name, *pair in sides if name in outputs.interest
    )


def column(values: Array, errors: Array | None = None, span: float = 0.0) -> list[str]:
    """A column of values, with their errors unless all are zero, to the digits that matter.

    Exact values get the digits of `span`, the range they could have, or else of their own range.

    >>> column(np.array([1000.12345, 1002.5]), np.array([0.123, np.inf]))
    ['1000.12 ± 0.12', '1002.50 ± inf']
    """
    errors = np.zeros_like(values) if errors is None else errors
    known, bounds = values[np.isfinite(values)], errors[np.isfinite(errors) & (errors > 0)]
    size = float(np.abs(known).max(initial=0)) or 1.0
    if size < _ROUNDING * span < np.inf:
        return [f"{0 * value:z.0f}" for value in values]
    if len(bounds):
        last = _power(float(np.median(bounds))) - _ERROR_DIGITS + 1
    else:
        span = span if 0 < span < np.inf else float(np.ptp(known)) if len(known) else 0.0
        last = _power(min(span, size) if span > _ROUNDING * size else size) - _RANGE_DIGITS + 1
    last = min(max(last, _power(size) - _MOST_DIGITS), _power(size))
    plain = _power(size) in _PLAIN
    style = f"z.{max(-last, 0)}f" if plain else f"z.{_power(size) - last}e"
    if not errors.any():
        return [f"{value:{style}}" for value in values]
    # An error too small for the column's digits must not read as zero.
    return [
        f"{value:{style}} ± {error:{style if plain and not 0 < error < 10.0**last else '.2g'}}"
        for value, error in zip(values, errors, strict=True)
    ]


def _power(value: float) -> int:
    return math.floor(math.log10(value))
