"""A result as the plain data that the report's scripts read.

Rows are the reported designs, and then the others that have values. Every text is made here, so the
page shows the digits and the CSV that the other views do. Arrays of numbers are float64 in base 64.
"""

from __future__ import annotations

import base64
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Box, Indices
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Log
from sabba.result.front_rows import curve_of, tails
from sabba.result.records import ResultRecord, limited_outputs, outputs_of
from sabba.result.views import canvas
from sabba.result.views.front_marks import balanced_row, estimated_knee, is_rough, view
from sabba.result.views.parallel_axes import Scale, variable_scale
from sabba.result.views.surface_plot import triangles_of
from sabba.result.views.tables import csv_lines, unused, variable_cells
from sabba.result.views.text import column, printable

# Designs that were not reported are held up to this many numbers, which keeps a page under 80 MB.
_MOST_NUMBERS = 1_200_000


def explorer_data(result: ResultRecord, most_variables: int) -> dict[str, Any] | None:
    """`None` where no design has values."""
    rows, left_out = _other_rows(result)
    parts = [result, _as_reported(result, rows)] if len(rows) else [result]
    if not any(len(part.x) for part in parts):
        return None
    knee, schema, x = estimated_knee(result), result.schema, np.vstack([p.x for p in parts])
    limits = view(result, knee, zoom=True)
    assert limits is not None
    header, *lines = csv_lines(result)
    columns = _variables(result, x, most_variables) + _outputs(parts, limits)
    first = len(columns) - len(schema.outputs.returned)
    given = np.zeros(len(x), dtype=bool)
    if (designs := result.designs) is not None and designs.given.any():
        known = set(map(bytes, designs.x[designs.given]))
        given = np.r_[[bytes(row) in known for row in result.x], designs.given[rows]]
    return {
        "reported": len(result.x),
        "leftOut": left_out,
        "columns": columns,
        "objectives": list(range(first, first + schema.outputs.m)),
        "groups": _groups(result, rows),
        "given": np.flatnonzero(given).tolist(),
        "curve": _curve(result, first),
        "knee": knee
        and {
            "label": knee.label,
            "values": knee.values.tolist(),
            "row": balanced_row(result) if len(result.x) else None,
        },
        "csv": {
            "header": header,
            "fate": unused("fate", [*schema.variables.names, *schema.outputs.returned]),
            "lines": lines + [line for part in parts[1:] for line in csv_lines(part)[1:]],
        },
    }


def _packed(numbers: ArrayLike) -> str:
    return base64.b64encode(np.asarray(numbers, dtype="<f8").tobytes()).decode()


def _other_rows(result: ResultRecord) -> tuple[Indices, int]:
    """The rows of `designs` to hold, and the count of those that there is no room for."""
    if (designs := result.designs) is None:
        return np.empty(0, dtype=np.intp), 0
    valued = np.isfinite(designs.values[:, : result.schema.outputs.m]).all(axis=1)
    rows = np.flatnonzero(valued & (designs.fate != "reported"))
    room = _MOST_NUMBERS // (designs.x.shape[1] + 2 * designs.values.shape[1])
    wanted = np.lexsort((-rows, designs.fate[rows] != "kept", ~designs.given[rows]))[:room]
    return np.sort(rows[wanted]), len(rows) - len(wanted)


def _as_reported(result: ResultRecord, rows: Indices) -> ResultRecord:
    """The result with those `rows` of its designs in place of the reported ones."""
    designs, outputs = result.designs, result.schema.outputs
    assert designs is not None
    return replace(
        result,
        x=designs.x[rows],
        values=designs.values[rows, : outputs.m],
        errors=designs.errors[rows, : outputs.m],
        measured=designs.measured[rows],
        limited=limited_outputs(outputs, Box(designs.values[rows], designs.errors[rows])),
        recorded={name: values[rows] for name, values in designs.recorded.items()},
    )


def _variables(result: ResultRecord, x: Array, most: int) -> list[dict[str, Any]]:
    columns = []
    for i, cells in enumerate(variable_cells(result.schema, x, most)):
        scale = variable_scale(result, i)
        spec, ends = scale.spec, np.array([scale.low, scale.high])
        ticks = scale.ticks() if isinstance(spec, (Choice, Integer, Log)) else []
        columns.append(
            {
                "name": printable(result.schema.variables.names[i]),
                "role": "variable",
                "values": _packed(_places(scale, x[:, i])),
                "cells": cells,
                "range": _places(scale, ends).tolist(),
                "log": isinstance(spec, Log),
                "choices": [printable(spec.text(code)) for code in np.sort(spec.codes)]
                if isinstance(spec, Choice)
                else None,
                "ticks": [[_places(scale, np.array([at])).item(), text] for at, text in ticks],
            }
        )
    return columns


def _places(scale: Scale, values: Array) -> Array:
    """The values themselves, except that a choice's are numbered from 0."""
    if not isinstance(scale.spec, Choice):
        return values
    return np.round(scale.heights(values) * (len(scale.spec.values) - 1))


def _outputs(parts: list[ResultRecord], limits: Array) -> list[dict[str, Any]]:
    outputs, boxes, columns = parts[0].schema.outputs, list(map(outputs_of, parts)), []
    for j, name in enumerate(outputs.returned):
        own: dict[str, Any] = {"name": printable(name)}
        if j < len(outputs):
            values, errors = ([box[side][:, j] for box in boxes] for side in (0, 1))
            own |= {"role": "limited", "errors": _packed(np.concatenate(errors))}
        else:
            values = [part.recorded.get(name, np.full(len(part.x), np.nan)) for part in parts]
            errors, own["role"] = [np.zeros(len(part.x)) for part in parts], "recorded"
        if j < outputs.m:
            own |= {"role": "objective", "sign": outputs.signs[j], "range": limits[:, j].tolist()}
            own["interest"] = outputs.interest.get(name)
        cells = [cell for each in map(column, values, errors) for cell in each]
        columns.append(own | {"values": _packed(np.concatenate(values)), "cells": cells})
    return columns


def _groups(result: ResultRecord, rows: Indices) -> list[dict[str, Any]]:
    """The rows of each kind of mark, as in the still picture; the reported ones are drawn last."""
    kinds = []
    for fate, measured, own in canvas.others(result):
        places = len(result.x) + np.flatnonzero(own[rows])
        kinds.append((fate, measured, is_rough(result, own), places))
    kinds += [("reported", m, False, np.flatnonzero(result.measured == m)) for m in (False, True)]
    return [
        {
            "fate": fate,
            "words": canvas.described(fate, measured, rough=rough),
            "color": canvas.FATES[fate][0],
            "measured": measured,
            "rows": places.tolist(),
        }
        for fate, measured, rough, places in kinds
        if len(places)
    ]


def _curve(result: ResultRecord, first: int) -> dict[str, Any] | None:
    """The front's rows, with the columns that are known of them: the variables and objectives."""
    front, schema = curve_of(result), result.schema
    if schema.outputs.m == 1 or len(front.estimate) == 0:
        return None
    designed = np.flatnonzero(np.isfinite(front.x).all(axis=1))
    cells = np.full((first, len(front.x)), "").astype(object)
    if len(designed):
        cells[:, designed] = variable_cells(schema, front.x[designed], first)
    known = [
        {"values": _packed(_places(variable_scale(result, i), front.x[:, i])), "cells": list(own)}
        for i, own in enumerate(cells)
    ]
    for j, own in enumerate(front.estimate.T):
        half = np.abs(front.pessimistic[:, j] - front.optimistic[:, j]) / 2
        known.append(
            {
                "values": _packed(own),
                "cells": column(own, np.nan_to_num(half, nan=np.inf, posinf=np.inf)),
                "optimistic": _packed(front.optimistic[:, j]),
                "pessimistic": _packed(front.pessimistic[:, j]),
            }
        )
    return {
        "columns": known,
        "kinds": np.where(tails(result), "tail", np.where(front.gaps, "gap", "front")).tolist(),
        "triangles": triangles_of(result).tolist() if schema.outputs.m == 3 else [],
    }
