"""The option `data`, read and checked: earlier results, and designs to run first."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fidelity.box import Array, Mask
from sabba.core.data_source import MAX_DATA_ROWS, DataSource
from sabba.external.table import Table, frame_table, read_table
from sabba.problem import Problem
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Spec
from sabba.result.views.tables import own_columns

# Excel writes a boolean in the language of its user.
_BOOLEANS = {
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"), True),
    **dict.fromkeys(("sant", "sand", "sann", "tosi", "prawda", "pravda", "igaz"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "falskt", "falsk", "usann"), False),
    **dict.fromkeys(("ep\u00e4tosi", "fa\u0142sz", "nepravda", "hamis"), False),
    "\u0438\u0441\u0442\u0438\u043d\u0430": True,
    "\u043b\u043e\u0436\u044c": False,
}


@dataclass(frozen=True, eq=False)
class DataRows:
    """Designs `x` in the user's units, with NaN in `values` and `errors` where a cell is empty.

    `values` include the recorded outputs. `others` are the headings that were passed over.
    """

    x: Array
    values: Array
    errors: Array
    has_results: Mask
    others: list[str]


def read_data(source: DataSource, problem: Problem) -> DataRows:
    variables, outputs = problem.variables, problem.outputs
    *of_errors, measured = own_columns(problem.schema)
    table = _table(source, problem, [*outputs.returned, *of_errors], measured)
    pairs = zip(variables.names, variables.specs, strict=True)
    x = np.column_stack([_variable(table, name, spec) for name, spec in pairs])
    if problem.constraints:
        broken = np.asarray((problem.violations(x) > 0).any(axis=1))
        _refuse(table, broken, "breaks the problem's constraints; delete it")
    values, errors = (_numbers(table, names) for names in (outputs.returned, of_errors))
    has_results = np.asarray(~np.isnan(values[:, : len(outputs)]).all(axis=1))
    for j, (name, of_error) in enumerate(zip(outputs.names, of_errors, strict=True)):
        lack = "no value" if name in table.columns else "no column"
        advice = "Give all of them for an earlier result, or none for a design to run first"
        missing = has_results & np.isnan(values[:, j])
        _refuse(table, missing, f"has some outputs, but {lack} for {name!r}. {advice}")
        _refuse(table, np.isinf(values[:, j]), "give a finite number", name)
        _refuse(table, errors[:, j] < 0, "an error is at least 0", of_error)
    return DataRows(x, values, errors, has_results, table.others)


def _table(source: DataSource, problem: Problem, numeric: list[str], measured: str) -> Table:
    variables = problem.variables
    required = [name for name, free in zip(variables.names, variables.free, strict=True) if free]
    optional = [*(name for name in variables.names if name not in required), *numeric, measured]
    listed = {variables.names[j]: c for j, c in variables.choices.items() if not c.numeric}
    text = [*listed, measured]
    if not isinstance(source.table, Path):
        return frame_table(source.table, "data", required, optional=optional, text=text)
    words = [str(value) for choice in listed.values() for value in choice.values]
    if any(isinstance(value, bool) for choice in listed.values() for value in choice.values):
        words += [word.upper() for word in _BOOLEANS]
    return read_table(
        source.table,
        "the data file",
        required,
        "variables",
        optional=optional,
        text=text,
        words=words,
        most_rows=MAX_DATA_ROWS,
    )


def _variable(table: Table, name: str, spec: Spec) -> Array:
    if name not in table.columns:
        return np.full(len(table.rows), spec.low)
    if isinstance(spec, Choice):
        return _codes(table, name, spec)
    x = table.numbers(name)
    # A spreadsheet keeps 15 digits, so a bound may come back a little outside itself.
    rounding = 1e-12 * max(abs(spec.low), abs(spec.high))
    outside = (x < spec.low - rounding) | (x > spec.high + rounding)
    advice = "widen them, or delete the row"
    _refuse(table, outside, f"its bounds are {spec.low:.12g} and {spec.high:.12g}; {advice}", name)
    if isinstance(spec, Integer):
        _refuse(table, x != x.round(), "give a whole number", name)
    return x.clip(spec.low, spec.high)


def _codes(table: Table, name: str, choice: Choice) -> Array:
    cells = table.numbers(name).tolist() if choice.numeric else table.texts(name)
    flags = _BOOLEANS if any(isinstance(value, bool) for value in choice.values) else {}
    codes = {}
    for i, cell in enumerate(cells):
        if cell not in codes:
            translated = cell if cell in choice.values else flags.get(str(cell).casefold(), cell)
            try:
                codes[cell] = choice.code(translated)
            except ValueError as error:
                raise ValueError(f"{table.cell(i, name)}, {error}") from None
    return np.array([codes[cell] for cell in cells])


def _numbers(table: Table, names: list[str] | tuple[str, ...]) -> Array:
    empty = np.full(len(table.rows), np.nan)
    return np.column_stack(
        [table.numbers(name, blanks=True) if name in table.columns else empty for name in names]
    )


def _refuse(table: Table, bad: Mask, why: str, name: str | None = None) -> None:
    for i in np.flatnonzero(bad).tolist():
        raise ValueError(f"{table.cell(i, name)}; {why}" if name else f"{table.place(i)} {why}")
