"""The one reader of a user's CSV file, as people and spreadsheets save them.

The header is the first row that holds the required names. That also settles the separator and the
code page, so neither is guessed. A row that is not plainly data is an error that names its line.
"""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fidelity.box import Array
from sabba.external.table_numbers import DecimalMark, is_total, looks_numeric
from sabba.external.text import decode, read_bytes

MAX_TABLE_BYTES = 100_000_000
# With one column there is nothing to part, and a comma in it is more likely a decimal one.
_SEPARATORS = ";,\t|"
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"),
    *("cp850", "cp866", "mac_roman"),
)
# The header is looked for in this many rows.
_PREAMBLE = 100
# It and the expected words are looked for in this many bytes.
_SAMPLE = 1_000_000
_SEPARATOR_LINE = re.compile(r'"?sep=([^"\n])"?[;,\t]*+\n', re.IGNORECASE)
_LINE = re.compile(r"[^\n]++\n?|\n")
# A unit in brackets at the end of a heading. Leading spaces would make the search quadratic.
UNIT = re.compile(r"[(\[][^()\[\]]*+[)\]]\Z")
_SUMMARY = re.compile(
    r"\W*+(?:grand |sub-?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|avg|mean"
    r"|median|mittelwert|moyenne|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1)\W*+",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A row, and its `line` in a file or its label in a DataFrame."""

    line: Any
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """Data rows. `columns` has the position of each name that was found.

    `where` leads a row's line in a message.
    """

    where: str
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    mark: DecimalMark

    @property
    def others(self) -> list[str]:
        """The headings that name nothing that was asked for."""
        return [h for j, h in enumerate(self.header) if h and j not in self.columns.values()]

    def place(self, i: int) -> str:
        return f"{self.where} {self.rows[i].line},"

    def cell(self, i: int, name: str) -> str:
        """How a message about one cell begins."""
        return f"{self.place(i)} has {self.rows[i].cells[self.columns[name]][:60]!r} for {name!r}"

    def texts(self, name: str) -> list[str]:
        return [row.cells[self.columns[name]] for row in self.rows]

    def numbers(self, name: str, *, blanks: bool = False) -> Array:
        """A column of finite numbers. With `blanks`, an empty cell is NaN, and inf is allowed."""
        values = np.empty(len(self.rows))
        for i, cell in enumerate(self.texts(name)):
            try:
                values[i] = self.mark.read(cell or "nan")
                if not (blanks or np.isfinite(values[i])):
                    raise ValueError("give a finite number, such as 1.5")
            except ValueError as error:
                raise ValueError(f"{self.cell(i, name)}; {error}") from None
        return values


def read_table(
    path: Path,
    what: str,
    required: Sequence[str],
    kind: str,
    *,
    optional: Sequence[str] = (),
    text: Sequence[str] = (),
    words: Collection[str] = (),
    most_rows: int | None = None,
) -> Table:
    """The file's columns `required`, and those of `optional` that it has.

    In messages, `what` is the file's purpose and `kind` says what the required names are. The
    columns in `text` may hold words; the others are numbers. The `words` that are expected there
    settle the code page where the header does not.
    """
    data = read_bytes(path, what, MAX_TABLE_BYTES)
    try:
        return _table(path, data, required, kind, optional, text, set(words), most_rows)
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file ({error}); save it as one") from None


def frame_table(
    frame: Any, what: str, required: Sequence[str], *, optional: Sequence[str], text: Sequence[str]
) -> Table:
    """A pandas DataFrame, with its headings matched as those of a file. A named index counts."""
    labels = list(frame.index)
    indexed = [name for name in frame.index.names if name in (*required, *optional)]
    if indexed := [name for name in indexed if name not in frame.columns]:
        frame = frame.reset_index(indexed)
    header = [str(heading).strip() for heading in frame.columns]
    places = _places(header, [*required, *optional])
    for name in (*required, *places):
        if len(places.get(name, ())) != 1:
            fault = f"two columns for {name!r}" if name in places else f"no column {name!r}"
            raise ValueError(f"{what} has {fault}; its columns are {str(header)[:300]}")
    if not labels:
        raise ValueError(f"{what} has no rows")
    columns = {name: found[0] for name, found in places.items()}
    numeric = {j for name, j in columns.items() if name not in text}
    cells = [[""] * len(labels)] * len(header)
    for j in columns.values():
        pairs = zip(frame.iloc[:, j].tolist(), frame.iloc[:, j].isna(), strict=True)
        cells[j] = [
            "" if empty else str(+v if isinstance(v, bool) and j in numeric else v).strip()
            for v, empty in pairs
        ]
    rows = [Row(label, row) for label, *row in zip(labels, *cells, strict=True)]
    return Table(
        f"{what}, row", header, columns, rows, DecimalMark([cells[j] for j in sorted(numeric)], ",")
    )


def is_summary(cell: str) -> bool:
    """Whether a cell labels its row as a total or a mean."""
    return bool(_SUMMARY.fullmatch(cell))


def _table(
    path: Path,
    data: bytes,
    required: Sequence[str],
    kind: str,
    optional: Sequence[str],
    text: Sequence[str],
    words: set[str],
    most_rows: int | None,
) -> Table:
    names = [*required, *optional]
    if (best := next(_readings(data, names, required, words), None)) is None:
        raise ValueError(
            f"a line at the top of {path} must name the {kind}: {', '.join(required)}. "
            "It must be a CSV file, not a workbook, and UTF-8 is the surest encoding"
        )
    content, separator, header, places = best
    for name, found in places.items():
        if len(found) > 1:
            raise ValueError(f"{path}, line {header.line}, has two columns for {name!r}; keep one")
    columns = {name: places[name][0] for name in names if name in places}
    numeric = [j for name, j in columns.items() if name not in text]
    below = (row for row in _rows(content, separator) if row.line > header.line)
    filled = (row for row in below if _has_data(row, words))
    rows = list(itertools.islice(filled, most_rows and most_rows + 2))
    if rows and _is_units(rows[0], numeric) and words.isdisjoint(rows[0].cells):
        del rows[0]
    if most_rows and len(rows) > most_rows:
        raise ValueError(f"{path} has more rows than the limit of {most_rows:,}")
    if not rows:
        raise ValueError(f"{path} has no rows below its header")
    rows = _squared(path, header, rows)
    mark = DecimalMark([[row.cells[j] for row in rows] for j in numeric], separator)
    table = Table(f"{path}, line", header.cells, columns, rows, mark)
    _require_no_totals(table, numeric, [columns[name] for name in text if name in columns])
    return table


def _readings(
    data: bytes, names: Sequence[str], required: Sequence[str], words: set[str]
) -> Iterator[tuple[str, str, Row, dict[str, list[int]]]]:
    """The text, separator, header and columns of each way to read the file, the likeliest first."""
    foreign, headed = [word for word in words if not word.isascii()], []
    for page in _pages(data):
        start = _decoded(data[:_SAMPLE], page, "replace")
        known = sum(word in start for word in foreign)
        headed += [
            ((len(places), len(header.cells), known), page, separator, header, places)
            for separator in _separators(start)
            for header, places in itertools.islice(_headers(start, separator, names, required), 1)
        ]
    for _, page, separator, header, places in sorted(headed, key=itemgetter(0), reverse=True):
        with suppress(UnicodeDecodeError):
            yield _decoded(data, page, "strict"), separator, header, places


def _pages(data: bytes) -> list[str | None]:
    """`None` is Unicode. It stays among them, since perhaps only a remark has a stray byte."""
    try:
        decode(data)
    except UnicodeDecodeError:
        return [None, *_CODE_PAGES]
    return [None]


def _decoded(data: bytes, page: str | None, errors: str) -> str:
    unicode = data if page is None else data.decode(page, errors).encode()
    return decode(unicode, "replace").rstrip("\x1a\0")


def _separators(content: str) -> str:
    declared = _SEPARATOR_LINE.match(content)
    return declared[1] if declared else _SEPARATORS


def _rows(content: str, separator: str) -> Iterator[Row]:
    lines = (line[0] for line in _LINE.finditer(content))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    line = 1
    for cells in reader:
        yield Row(line, [cell.strip() for cell in cells])
        line = reader.line_num + 1


def _headers(
    content: str, separator: str, names: Sequence[str], required: Sequence[str]
) -> Iterator[tuple[Row, dict[str, list[int]]]]:
    with suppress(csv.Error):  # Another separator may make sense of the quotes.
        for row in itertools.islice(_rows(content, separator), _PREAMBLE):
            places = _places(row.cells, names)
            if places.keys() >= set(required):
                yield row, places


def _places(cells: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Where each name is: as written, or else in any case, or else before a unit in brackets."""
    places: dict[str, list[int]] = {}
    for of_name, of_cell in ((str.strip, str.strip), (_folded, _folded), (_folded, _without_unit)):
        taken, by_word = {j for found in places.values() for j in found}, dict[str, list[int]]()
        for j, cell in enumerate(cells):
            if j not in taken:
                by_word.setdefault(of_cell(cell), []).append(j)
        words = {name: of_name(name) for name in names if name not in places}
        counts = Counter(words.values())
        places |= {n: by_word[w] for n, w in words.items() if w in by_word and counts[w] == 1}
    return places


def _folded(word: str) -> str:
    """Also without the apostrophes that keep a name from being a formula, or a comment's mark."""
    word = unicodedata.normalize("NFKC", word).replace(";'", ";").replace("\t'", "\t")
    return " ".join(word.lstrip("'#\ufeff").casefold().split())


def _without_unit(word: str) -> str:
    return _folded(UNIT.sub("", word))


def _has_data(row: Row, words: set[str]) -> bool:
    return any(row.cells) and (row.cells[0] in words or not row.cells[0].startswith(("# ", "```")))


def _is_units(row: Row, numeric: list[int]) -> bool:
    units = [row.cells[j] for j in numeric if j < len(row.cells) and row.cells[j]]
    return bool(units) and not any(map(looks_numeric, units))


def _squared(path: Path, header: Row, rows: list[Row]) -> list[Row]:
    """The rows, each as long as the header. A stray separator would shift a row's cells."""
    width = max(j for j, cell in enumerate(header.cells) if cell) + 1
    longest = max(len(header.cells), min(len(row.cells) for row in rows))
    for line, cells in rows:
        if any(cells[width:]) or len(cells) > longest:
            raise ValueError(
                f"{path}, line {line}, has more cells than the {width} that the header names: "
                f"{str(cells)[:200]}. Write numbers without separators, such as 1250.5"
            )
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _require_no_totals(table: Table, numeric: list[int], text: list[int]) -> None:
    """A summary is known by a label that no other row has, or as the sum of the rows above it."""
    rows, summaries = table.rows, []
    for j in set(range(min(len(row.cells) for row in rows))) - set(text):
        counts = Counter(row.cells[j] for row in rows)
        alone = {cell for cell, n in counts.items() if n == 1 and is_summary(cell)}
        summaries += [row.line for row in rows if row.cells[j] in alone]
    if is_total([[row.cells[j] for row in rows] for j in numeric], table.mark):
        summaries.append(rows[-1].line)
    if summaries:
        raise ValueError(
            f"{table.where} {min(summaries)}, looks like a total or a summary, not a design; "
            "delete it. If it is a design, move it up and give it no such label"
        )
