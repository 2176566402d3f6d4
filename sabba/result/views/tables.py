"""A result as a table: for pandas, a spreadsheet, a program, a terminal or a notebook."""

from __future__ import annotations

import csv
import io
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
from sabba.problem.variables import Integer, Log
from sabba.result.records import DesignRecord, ResultRecord
from sabba.result.views.promise import achievement
from sabba.result.views.text import column, counted, number, printable, region

if TYPE_CHECKING:
    from pandas import DataFrame

# A printed result fits one screen; `to_frame` has the rest.
_SHOWN_ROWS = 12
_SHOWN_VARIABLES = 6
_WIDTH = 100
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@")
# Where semicolons or tabs part the cells, a piece of a name between two of them is a cell whatever
# the quotes. This finds the start of one that would be a formula.
_BETWEEN_CELLS = re.compile(r"(?<=[;\t])(?= *[=+@-][^;\t]*[;\t])")


def to_frame(result: ResultRecord) -> DataFrame:
    """One row a design: its variables, each output and its `_error`, and `measured`."""
    import pandas as pd

    return pd.DataFrame(_columns(result))


def to_csv(result: ResultRecord) -> str:
    """The table of `to_frame`. A name that would be a formula gets a leading apostrophe."""
    columns = _columns(result)
    header: list[str] = []
    for name in columns:
        safe = _BETWEEN_CELLS.sub("'", name)
        if name.lstrip().startswith(_FORMULA) or name[0] in "\t\r\n":
            safe = f"'{safe}"
        header.append(name if safe == name else _unused(safe, [*columns, *header]))
    first, text = ",".join(map(_quoted, header)), io.StringIO()
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return f"{first}\n{text.getvalue()}"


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
                "measured": result.measured[i],
            }
            for i in range(len(result.x))
        ],
        "front": vars(result.front),
        "history": [asdict(step) for step in result.history],
        "diagnostics": {
            "surrogate": {name: asdict(tally) for name, tally in diagnostics.surrogate.items()},
            "provider": {name: asdict(tally) for name, tally in diagnostics.provider.items()},
            "failures": [vars(failure) for failure in diagnostics.failures],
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
    lines = (
        (schema.variables.names, variable_cells(schema, design.x[None], len(design.x))),
        (schema.outputs.names, list(map(column, values[:, None], errors[:, None]))),
    )
    return "\n".join(
        ", ".join(f"{printable(name)} = {cell}" for name, (cell,) in zip(*line, strict=True))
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


def outputs_of(result: ResultRecord) -> tuple[Array, Array]:
    """The values and errors (k, outputs) of the reported designs, limited outputs included."""
    limited = [result.limited.get(name) for name in result.schema.outputs.limited]
    missing = np.full(len(result.x), np.nan)
    return (
        np.column_stack([result.values, *(each.values if each else missing for each in limited)]),
        np.column_stack([result.errors, *(each.errors if each else missing for each in limited)]),
    )


def variable_cells(schema: Schema, x: Array, most: int) -> list[list[str]]:
    """The first `most` variables of designs `x` as text, one list a variable."""
    return [
        [f"{value:.0f}" for value in values]
        if isinstance(spec, Integer)
        else [f"{value:.4g}" for value in values]
        if isinstance(spec, Log)
        else column(values, span=spec.high - spec.low)
        for spec, values in zip(schema.variables.specs[:most], x.T, strict=False)
    ]


def design_cells(result: ResultRecord, most_variables: int) -> list[list[str]]:
    """The reported designs as text: a header, then one row each, led by its index."""
    schema, (values, errors) = result.schema, outputs_of(result)
    header = ["", *schema.variables.names[:most_variables], *schema.outputs.names]
    columns = [
        [str(i) for i in range(len(result.x))],
        *variable_cells(schema, result.x, most_variables),
        *map(column, values.T, errors.T),
    ]
    if not result.measured.all():
        header.append("")
        columns.append(["measured" if each else "predicted" for each in result.measured])
    return [header, *map(list, zip(*columns, strict=True))]


def _columns(result: ResultRecord) -> dict[str, np.ndarray]:
    """The user's names are never changed: a column of ours gives way, by trailing underscores."""
    schema, (values, errors) = result.schema, outputs_of(result)
    columns, taken = _variables(schema, result.x), {*schema.variables.names, *schema.outputs.names}
    for j, name in enumerate(schema.outputs.names):
        columns[name] = values[:, j]
        columns[_unused(f"{name}_error", {*taken, *columns})] = errors[:, j]
    columns[_unused("measured", columns)] = np.array(result.measured, dtype=bool)
    return columns


def _variables(schema: Schema, x: Array) -> dict[str, np.ndarray]:
    variables = schema.variables
    return {
        name: np.rint(values).astype(np.int64) if isinstance(spec, Integer) else values
        for name, spec, values in zip(variables.names, variables.specs, x.T, strict=True)
    }


def _unused(name: str, taken: Iterable[str]) -> str:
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
