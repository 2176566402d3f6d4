"""One number as a program prints it. A doubtful one is never guessed at."""

from __future__ import annotations

import math
import re
from typing import Any

from fidelity.provider import SimulationError

# More characters than any float takes with all its digits, and how many a message shows.
LONGEST, SHOWN = 1_100, 60
# Fortran writes D for the exponent, and no letter at all when the exponent has three digits.
_NUMBER = re.compile(
    r"""["']?(?P<digits>[+-]?(?:\d++(?:\.\d*+)?|\.\d++))
    (?:[eEdDqQ](?P<power>[+-]?\d++)|(?P<bare>[+-]\d{3}))?
    (?=\.?$|\.?\s|[;|%)\]}"']|,(?!\d))""",
    re.VERBOSE,
)
_GROUPED = re.compile(r"[+-]?\d{1,3}[ \u00a0\u2009\u202f'\u2019]\d{3}(?!\d)")
# What goes on with the number, as in "1.5 E+03", "1.5 x 10^3" or "2 + 3i", is not a unit.
_CONTINUED = re.compile(
    r"\s++(?:[eEdD][+-]\d|[x\u00d7\u00b7]\s*+10(?![\d\s.]|$)|(?:[*/^+]|\*\*)\s*+\.?\d"
    r"|-\s*+[\d.eE+-]++[ij]\b)"
)


def parsed(given: Any) -> tuple[float, float] | None:
    """The number that `given` is or starts with, and one unit of its last printed digit."""
    if isinstance(given, (int, float)):
        return (float(given), 0.0) if math.isfinite(given) else None
    text = given.strip() if isinstance(given, str) else ""
    match = _NUMBER.match(text)
    if not match or match.end() > LONGEST:
        return None
    if _GROUPED.match(text) or _CONTINUED.match(text, match.end()):
        return None
    power, decimals = int(match["power"] or match["bare"] or 0), match["digits"].partition(".")[2]
    value = float(f"{match['digits']}e{power}")
    return (value, float(f"1e{power - len(decimals)}")) if math.isfinite(value) else None


def number(name: str, given: Any) -> float:
    if found := parsed(given):
        return found[0]
    advice = ""
    if isinstance(given, str) and re.match(r"[+-]?\.?\d", given := given.strip()):
        advice = "; write it like 1234.5 or 1.2e3, with a space before any unit"
    shown = "a nested list" if _is_nested(given) else repr(given)[:SHOWN]
    raise SimulationError(f"the program gave {shown} for {name!r}, not a finite number{advice}")


def agree(first: Any, second: Any) -> bool:
    """Whether two are the same number, as far as both were printed."""
    a, b = parsed(first), parsed(second)
    return bool(a and b and abs(a[0] - b[0]) <= 0.5000001 * max(a[1], b[1]))


def _is_nested(given: Any) -> bool:
    return isinstance(given, list) and any(isinstance(part, (list, dict)) for part in given)
