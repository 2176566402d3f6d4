"""A result as a table: for pandas, a spreadsheet, a program, a terminal or a notebook."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from fidelity.box import Array
from sabba.problem import Schema
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Log, Spec
from sabba.result.front_rows import has_curve
from sabba.result.records import DesignRecord, ResultRecord, outputs_of
from sabba.result.views.promise import achievement
from sabba.result.views.text import column, counted, number, printable, region

if TYPE_CHECKING:
    from pandas import DataFrame

# A printed result fits one screen; `to_frame` has the rest.
_SHOWN_ROWS = 12
_SHOWN_VARIABLES = 6
_WIDTH = 100
_FATES = {"kept": "not ruled out", "infeasible": "breaks a limit"}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@")
# Where semicolons or tabs part the cells, a piece of a name between two of them is a cell whatever
# the quotes. This finds the start of one that would be a formula.
_BETWEEN_CELLS = re.compile(r"(?<=[;\t])(?= *[=+@-][^;\t]*[;\t])")
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t])(?= *[=+@-])")


def to_frame(result: ResultRecord) -> DataFrame:
    """One row a design: its variables, each output and its `_error`, and `measured`."""
    import pandas as pd

    return pd.DataFrame(_columns(result))


def to_csv(result: ResultRecord) -> str:
    """The table of `to_frame`. A text that would be a formula gets a leading apostrophe."""
    return "".join(f"{line}\n" for line in csv_lines(result))


def csv_lines(result: ResultRecord) -> list[str]:
    """The header of `to_csv`, and a line for each design."""
    columns = _columns(result)
    header: list[str] = []
    for name in columns:
        safe = _inert(name)
        header.append(name if safe == name else unused(safe, [*columns, *header]))
    rows = zip(*(map(_cell, values.tolist()) for values in columns.values()), strict=True)
    return [",".join(row) for row in (map(_quoted, header), *rows)]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    # Unlike a name, a value may have separators on both sides that are not its own.
    return _quoted(_AFTER_SEPARATOR.sub("'", _inert(value)))


def _inert(text: str) -> str:
    safe = _BETWEEN_CELLS.sub("'", text)
    return f"'{safe}" if text.lstrip().startswith(_FORMULA) or text[0] in "\t\r\n" else safe


def _quoted(name: str) -> str:
    """In quotes if it holds anything that parts cells or rows, in any country's spreadsheets."""
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',;\t|"\r\n') else name


def to_json(result: ResultRecord) -> str:
    """The result as strict JSON, in which a number that is not finite is `null`."""
    variables, outputs = result.schema.variables, result.schema.outputs
    x, (values, errors) = _variables(result.schema, result.x), outputs_of(result)
    diagnostics = result.diagnostics
    data = {
        "status": str(result.status),
        "message": result.message,
        "cost": result.cost,
        "tolerance": dict(zip(outputs.objectives, result.tolerance, strict=True)),
        "achieved": dict(zip(outputs.objectives, result.achieved, strict=True)),
        "margins": result.margins,
        "problem": result.schema.to_data(),
        "designs": [
            {
                "x": {name: x[name][i] for name in variables.names},
                "values": dict(zip(outputs.names, values[i], strict=True)),
                "errors": dict(zip(outputs.names, errors[i], strict=True)),
                "recorded": {name: values[i] for name, values in result.recorded.items()},
                "measured": result.measured[i],
            }
            for i in range(len(result.x))
        ],
        "front": vars(result.front) if has_curve(result) else None,
        "history": [asdict(step) for step in result.history],
        "diagnostics": {
            "surrogate": {name: asdict(tally) for name, tally in diagnostics.surrogate.items()},
            "provider": {name: asdict(tally) for name, tally in diagnostics.provider.items()},
            "failures": [
                vars(failure) | {"x": _shown(result.schema, failure.x)}
                for failure in diagnostics.failures
            ],
            "notices": diagnostics.notices,
            "levels": [asdict(level) for level in diagnostics.levels],
        },
        "settings": result.settings,
    }
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def as_text(result: ResultRecord) -> str:
    """What `print(result)` shows."""
    lines = [f"{result.status}: {_headline(result)}"]
    for line in [*result.message.splitlines(), *_remarks(result)]:
        lines += textwrap.wrap(printable(line), _WIDTH, break_long_words=False) or [""]
    if len(result.x):
        table = [[printable(cell) for cell in row] for row in _preview(result)]
        widths = [max(map(cell_len, cells)) for cells in zip(*table, strict=True)]
        lines.append("")
        for row in table:
            cells = (" " * (w - cell_len(cell)) + cell for cell, w in zip(row, widths, strict=True))
            lines.append("  ".join(cells).rstrip())
        lines += _left_out(result)
    return "\n".join(lines)


def design_as_text(design: DesignRecord) -> str:
    """One design by its names: a line of variables, and a line of outputs."""
    schema = design.schema
    limited = [design.limited[name] for name in schema.outputs.limited]
    values = np.r_[design.values, [each.values for each in limited]]
    errors = np.r_[design.errors, [each.errors for each in limited]]
    cells = [
        *map(column, values[:, None], errors[:, None]),
        *(column(np.reshape(each, 1)) for each in design.recorded.values()),
    ]
    lines = (
        (schema.variables.names, variable_cells(schema, design.x[None], len(design.x))),
        ((*schema.outputs.names, *design.recorded), cells),
    )
    return "\n".join(
        ", ".join(
            f"{printable(name)} = {printable(cell)}" for name, (cell,) in zip(*line, strict=True)
        )
        for line in lines
    )


def as_html(result: ResultRecord) -> str:
    """What a notebook shows."""
    parts = [f"<p><strong>{escape(result.status)}</strong>: {_headline(result)}</p>"]
    parts += [
        f'<p style="white-space: pre-wrap">{escape(text)}</p>'
        for text in (result.message, *_remarks(result))
    ]
    if len(result.x):
        header, *rows = _preview(result)
        parts += ["<table><thead>", _html_row(header, "th"), "</thead><tbody>"]
        parts += [*(_html_row(row, "td") for row in rows), "</tbody></table>"]
        parts += [f"<p>{note}</p>" for note in _left_out(result)]
    # These classes keep a notebook from typesetting a name between dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def variable_cells(schema: Schema, x: Array, most: int) -> list[list[str]]:
    """The first `most` variables of designs `x` as text, one list a variable."""
    return [
        _variable_cells(spec, values)
        for spec, values in zip(schema.variables.specs[:most], x.T, strict=False)
    ]


def _variable_cells(spec: Spec, values: Array) -> list[str]:
    if isinstance(spec, Choice):
        return [spec.text(code) for code in values]
    if isinstance(spec, (Integer, Log)):
        return [format(value, ".4g" if isinstance(spec, Log) else ".0f") for value in values]
    return column(values, span=spec.high - spec.low)


def design_cells(result: ResultRecord, most_variables: int) -> list[list[str]]:
    """The reported designs as text: a header, then one row each, led by its index."""
    schema, (values, errors) = result.schema, outputs_of(result)
    header = ["", *schema.variables.names[:most_variables], *schema.outputs.names, *result.recorded]
    columns = [
        [str(i) for i in range(len(result.x))],
        *variable_cells(schema, result.x, most_variables),
        *map(column, values.T, errors.T),
        *map(column, result.recorded.values()),
    ]
    if not result.measured.all():
        header.append("")
        columns.append(["measured" if each else "predicted" for each in result.measured])
    if (designs := result.designs) is not None and designs.given.any():
        given = set(map(bytes, designs.x[designs.given]))
        header.append("")
        columns.append(["given" * (bytes(x) in given) for x in result.x])
    return [header, *map(list, zip(*columns, strict=True))]


def given_cells(result: ResultRecord, most_variables: int) -> list[list[str]]:
    """The designs that were given to run first, each led by its fate; none if there are none."""
    if (designs := result.designs) is None or not (rows := designs.given).any():
        return []
    schema, reported = result.schema, set(map(bytes, result.x))
    fates = zip(designs.x[rows], designs.fate[rows], strict=True)
    columns = [
        ["reported" if bytes(x) in reported else _FATES.get(fate, fate) for x, fate in fates],
        *variable_cells(schema, designs.x[rows], most_variables),
        *map(column, designs.values[rows].T, designs.errors[rows].T),
        *(column(values[rows]) for values in designs.recorded.values()),
    ]
    header = ["", *schema.variables.names[:most_variables], *schema.outputs.returned]
    return [header, *map(list, zip(*columns, strict=True))]


def _columns(result: ResultRecord) -> dict[str, np.ndarray]:
    """The user's names are never changed: a column of ours gives way, by trailing underscores."""
    schema, (values, errors) = result.schema, outputs_of(result)
    columns, (*of_errors, measured) = _variables(schema, result.x), own_columns(schema)
    for j, name in enumerate(schema.outputs.names):
        columns[name], columns[of_errors[j]] = values[:, j], errors[:, j]
    return {**columns, **result.recorded, measured: np.array(result.measured, dtype=bool)}


def own_columns(schema: Schema) -> list[str]:
    """The headings of each output's errors, and that of `measured`."""
    taken, own = {*schema.variables.names, *schema.outputs.returned}, list[str]()
    for name in (*(f"{name}_error" for name in schema.outputs.names), "measured"):
        own.append(unused(name, {*taken, *own}))
    return own


def _variables(schema: Schema, x: Array) -> dict[str, np.ndarray]:
    variables = schema.variables
    return {
        name: _values(spec, values)
        for name, spec, values in zip(variables.names, variables.specs, x.T, strict=True)
    }


def _values(spec: Spec, codes: Array) -> np.ndarray:
    if isinstance(spec, Choice):
        plain = spec.numeric or all(isinstance(value, bool) for value in spec.values)
        kind = np.array(spec.values).dtype if plain else object
        return np.array([spec.value(code) for code in codes], dtype=kind)
    return np.rint(codes).astype(np.int64) if isinstance(spec, Integer) else codes


def _shown(schema: Schema, x: Array) -> list[Any]:
    """A design, which may be unknown, with each choice's value in place of its position."""
    choices = schema.variables.choices
    return [
        choices[j].value(code) if j in choices and math.isfinite(code) else code
        for j, code in enumerate(x.tolist())
    ]


def unused(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _headline(result: ResultRecord) -> str:
    return f"{counted(len(result.x), 'design')}, cost {number(result.cost)}"


def _remarks(result: ResultRecord) -> list[str]:
    remarks = [f"Note: {n}" for n in result.diagnostics.notices if n not in result.message]
    if (np.isfinite(result.tolerance) & (result.tolerance > 0)).all():
        pairs = zip(result.schema.outputs.objectives, result.tolerance, strict=True)
        word, sign = (
            ("Spacing", "") if result.settings.get("method") == "brs" else ("Tolerance", "± ")
        )
        remarks.append(f"{word}: " + ", ".join(f"{name} {sign}{number(t)}" for name, t in pairs))
    if stated := achievement(result):
        remarks.append(stated)
    if result.schema.outputs.interest:
        remarks.append(f"Region of interest: {region(result.schema.outputs)}")
    return remarks


def _preview(result: ResultRecord) -> list[list[str]]:
    """Rows spread over the whole front, which tell more than its two ends would."""
    header, *rows = design_cells(result, _SHOWN_VARIABLES)
    shown = np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN_ROWS)).round().astype(int)
    return [header, *(rows[i] for i in shown)]


def _left_out(result: ResultRecord) -> list[str]:
    sizes = zip(
        result.x.shape, (_SHOWN_ROWS, _SHOWN_VARIABLES), ("designs", "variables"), strict=True
    )
    cut = [f"{shown} of {count:,} {noun}" for count, shown, noun in sizes if count > shown]
    return [f"Showing {' and '.join(cut)}; to_frame() has them all."] if cut else []


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
