"""Numbers in a table's cells, with a decimal point or comma, and with or without grouping."""

from __future__ import annotations

import re

import numpy as np

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys("\u00a0\u2009\u202f", " "))
_SIGNS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}  # Full-width digits.
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_STYLES = {
    mark: re.compile(
        rf"""[+-]?(?:(?:\d++|[1-9]\d{{0,2}}([{group} '\u2019])\d{{3}}(?:\1\d{{3}})*+)
        (?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eEdD][+-]?\d++)?""",
        re.VERBOSE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# A sum of rounded cells is taken to match to at most this share of itself.
_SUM_SLACK = 0.01


class DecimalMark:
    """The decimal mark of a file, from the cells of its `columns` that only one mark can read."""

    def __init__(self, columns: list[list[str]], separator: str) -> None:
        readings = (_readings(cell) for column in columns for cell in column)
        self._mark = next((next(iter(found)) for found in readings if len(found) == 1), None)
        # Where semicolons part the cells, a "1.250" beside a "980" may well be whole too.
        self._point_is_sure = separator != ";" or not any(
            any(cell.lstrip("+-").isdigit() for cell in column) and any("." in c for c in column)
            for column in columns
        )

    def read(self, cell: str) -> float:
        """Raises `ValueError` with the advice for a cell that is no number, or may be two."""
        if _SPECIAL.fullmatch(cell):
            return float(cell)
        found = _readings(cell)
        if not found:
            raise ValueError("give a number such as 1.5, without a unit")
        if self._mark is not None:
            if self._mark not in found:
                raise ValueError(f"other cells have the decimal mark {self._mark!r}; use one")
            return found[self._mark]
        if found["."] == found[","] or ("." in cell and self._point_is_sure):
            return found["."]
        raise ValueError(
            f"that may be {found['.']:g} or {found[',']:g}. Save the file without thousands "
            "separators, or with another number of decimals"
        )


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, however badly, and not as a unit such as "1/s"."""
    return bool(re.match(r"\W*+(?!1/[^\W\d])\d", cell) or _SPECIAL.fullmatch(cell))


def is_total(columns: list[list[str]], mark: DecimalMark) -> bool:
    """Whether in each column the last cell is the sum of the others, as far as they are printed."""
    filled = [[cell for cell in column if cell] for column in columns if column[-1]]
    try:
        values = [np.array([mark.read(cell) for cell in column]) for column in filled]
    except ValueError:
        return False
    if not values or min(map(len, values)) < 3 or not any(column[-1] for column in values):
        return False
    with np.errstate(all="ignore"):
        # 0, 1, 2, 3 is a grid, though it ends in its sum.
        if all(np.allclose(np.diff(v), v[1] - v[0], atol=0) and v[1] != v[0] for v in values):
            return False
        for cells, column in zip(filled, values, strict=True):
            decimals = (re.search(r"[.,](\d++)\Z", cell) for cell in cells)
            rounding = sum(0.5 * 10.0 ** -len(digits[1]) for digits in decimals if digits)
            size = abs(column[-1])
            slack = min(rounding, _SUM_SLACK * size) + 1e-9 * size
            if not abs(column[:-1].sum() - column[-1]) <= slack:
                return False
    return True


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    cell, found = cell.translate(_SIGNS), {}
    for mark, style in _STYLES.items():
        if match := style.fullmatch(cell):
            digits = cell.replace(match[1], "") if match[1] else cell
            found[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return found
