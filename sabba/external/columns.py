"""An output as a column of a table that a program wrote, among whatever else it wrote.

A table is a header with the output's name, and the rows of as many cells below it. Where it is not
plain which row is the last, the reading fails.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from fidelity.provider import SimulationError
from sabba.external.numerals import SHOWN
from sabba.external.table import UNIT, is_summary

# A longer line is no header or row.
_LONGEST_LINE = 100_000
# Rules, units and empty lines between a header and its first row.
_MOST_BETWEEN = 4
_WIDE, _SPACE = r"\s{2,}|\t", r"\s+"
_SEPARATORS = (";", ",", "\t", "|", _WIDE, _SPACE)
_COMMENT = "#%!"
_RULE = re.compile(r"[\s=_*+|:,;#%!~\u2500-\u257f-]*+")
_PROSE = re.compile(r":|[.!]\s*\Z")
# A leading run of spaces in a pattern that is searched for would take quadratic time.
_LOOSE_UNIT = re.compile(r"\s[(\[][^()\[\]]*+[)\]]")
# What stands where a number should, also if it is broken: Fortran prints stars for an overflow.
_NUMERIC = re.compile(r"[+-]?(?:[.,]?\d|(?:nan|inf|infinity)\b)|\*{3,}\Z", re.IGNORECASE)


class Column(NamedTuple):
    """The `cells` below the header that starts `at`."""

    at: int
    cells: list[str]


class _Header(NamedTuple):
    separator: str
    cells: list[str]
    place: int
    words: list[str]


def column(name: str, text: str, fold: bool, start: int = 0) -> Column | None:
    """That of the last table after `start`. Tables under the same header count as one."""
    mentions = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE * fold)
    found, heading, position = None, "", start
    while match := mentions.search(text, position):
        at = text.rfind("\n", 0, match.start()) + 1
        line, position = next(_lines(text, at))
        header = _header(name, line, fold, text, position) if at >= start else None
        if header is not None:
            cells, position = _cells(name, header, text, position, mentions, fold)
            if found is not None and line.split() == heading.split():
                found.cells.extend(cells)
            else:
                found, heading = Column(at, cells), line
        elif found is not None and line.split() == heading.split():
            raise SimulationError(f"the program's last table of {name!r} has no rows")
    return found


def _lines(text: str, start: int) -> Iterator[tuple[str, int]]:
    """Each line from `start`, and where the next begins."""
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end].rstrip("\n"), end
        start = end


def _split(line: str, separator: str) -> list[str]:
    if len(line) > _LONGEST_LINE:
        return []
    if len(separator) > 1:
        return re.split(separator, line.strip())
    try:
        if separator == "|" and (boxed := line.strip()).startswith("|") and boxed.endswith("|"):
            line = boxed[1:-1]
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _header(name: str, line: str, fold: bool, text: str, below: int) -> _Header | None:
    """`line` as a header, if one of its cells is `name` and a row of numbers follows it."""
    plain = line.strip(" ").lstrip(_COMMENT).strip(" ")
    for separator in (s for s in _SEPARATORS if len(s) > 1 or s in plain):
        cells = _split(_LOOSE_UNIT.sub("", plain) if len(separator) > 1 else plain, separator)
        places = _places(name, cells, fold)
        if not places or "=" in cells or any(cell.replace(".", "").isdigit() for cell in cells):
            continue
        header = _Header(separator, cells, places[0], line.split())
        if _first_row(header, text, below) is None:
            # The first column may have no heading, and then lies wholly before the others'.
            header = _Header(separator, ["", *cells], places[0] + 1, line.split())
            first = _first_row(header, text, below) if len(separator) > 1 else None
            if first is None or not text[
                first[0] : first[0] + line.index(plain)
            ].strip().startswith(first[1][0]):
                continue
        if len(places) > 1:
            raise SimulationError(f"the program's table has two columns for {name!r}")
        return header
    return None


def _places(name: str, cells: list[str], fold: bool) -> list[int]:
    """Where `name` is as it stands, or else before a unit in brackets."""
    words = [cell.strip("\"'").casefold() if fold else cell.strip("\"'") for cell in cells]
    name = name.casefold() if fold else name
    exact = [j for j, word in enumerate(words) if word == name]
    return exact or [j for j, word in enumerate(words) if UNIT.sub("", word).rstrip() == name]


def _first_row(header: _Header, text: str, start: int) -> tuple[int, list[str]] | None:
    """Where the first row begins, and its cells."""
    worded = 0
    for _, (line, end) in zip(range(_MOST_BETWEEN + 1), _lines(text, start), strict=False):
        cells = _split(line, header.separator)
        numeric = list(map(_is_numeric, cells))
        if len(cells) == len(header.cells) and numeric[header.place]:
            # Between spaces, a line that is mostly words is prose.
            prose = len(header.separator) > 1 and 2 * sum(numeric) < len(cells)
            return None if prose else (start, cells)
        if not _RULE.fullmatch(line) and (worded := worded + 1) > _is_units(line, cells, header):
            return None
        start = end
    return None


def _is_units(line: str, cells: list[str], header: _Header) -> bool:
    """In brackets; or between separators, where a header cannot be prose, any words."""
    if len(header.separator) > 1:
        return not _LOOSE_UNIT.sub("", " " + line.lstrip(_COMMENT)).strip(" \t-")
    return len(cells) == len(header.cells) and not any(map(_is_numeric, cells))


def _cells(
    name: str, header: _Header, text: str, start: int, mentions: re.Pattern[str], fold: bool
) -> tuple[list[str], int]:
    """The column's cells, and where the search for a later table goes on."""
    first = _first_row(header, text, start)
    assert first is not None
    start, shape = first[0], [j for j, cell in enumerate(first[1]) if _is_numeric(cell)]
    found, text_above, adjoins, gap = list[str](), "", True, False
    for line, end in _lines(text, start):
        plain = line.strip(" ").lstrip(_COMMENT)
        cells, comment = _split(plain, header.separator), plain != line.strip(" ")
        fits, numeric = len(cells) == len(header.cells), sum(map(_is_numeric, cells))
        if fits and not comment and all(_is_numeric(cells[j]) for j in shape):
            if text_above or any(map(is_summary, cells)):
                raise _unclear(name, text_above or line)
            found.append(cells[header.place])
            adjoins, gap = True, False
        elif mentions.search(line) and (
            line.split() == header.words or _header(name, line, fold, text, end)
        ):
            break
        elif _RULE.fullmatch(line) and not (fits and len(cells) > 1 and not any(cells)):
            gap = True
        elif fits and not numeric and (gap or comment) and not _PROSE.search(line):
            break  # Another table's header.
        elif adjoins and not comment:
            if _is_damaged(cells, header, gap):
                raise _unclear(name, line)
            text_above, adjoins = line, False
        start = end
    return found, start


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.match(cell))


def _is_damaged(cells: list[str], header: _Header, gap: bool) -> bool:
    """Whether a line below a row is one that was cut off, ran together, or has a hole."""
    if len(header.separator) == 1 and len(cells) == len(header.cells):
        return True
    # A tie goes by the first cell.
    numbers = 2 * sum(map(_is_numeric, cells)) + sum(map(_is_numeric, cells[:1]))
    return not gap and numbers > len(cells)


def _unclear(name: str, line: str) -> SimulationError:
    return SimulationError(
        f"the program's table of {name!r} has the line {line.strip()[:SHOWN]!r}, which is no plain "
        f"row, so the last one is in doubt; give {name!r} a pattern"
    )
