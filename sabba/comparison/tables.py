"""The runs of a comparison as tables: one row a run, medians over seeds, curves, and text."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity.box import Array
from sabba.comparison.accuracy import INDICATORS, Reference
from sabba.comparison.runs import Case, Run, Threshold
from sabba.result import Status
from sabba.result.views.text import counted, number, printable

if TYPE_CHECKING:
    from pandas import DataFrame

# The spread of a median is given by the quartiles.
QUANTILES = {"": 0.5, "_low": 0.25, "_high": 0.75}
_CURVE_POINTS = 200
_WIDTH = 100

Row = dict[str, Any]


def by_case(runs: list[Run]) -> dict[Case, list[Run]]:
    groups: dict[Case, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.case, []).append(run)
    return groups


def run_rows(runs: list[Run], reference: Reference | None) -> list[Row]:
    """A saving is against the nested run of the same seed and s2, where both did all their work."""
    nested = {
        (run.case.s2, run.seed): run.cost
        for run in runs
        if run.case.strategy == "nested" and run.finished and run.cost > 0
    }
    rows = []
    for run in runs:
        baseline = nested.get((run.case.s2, run.seed), np.nan) if run.finished else np.nan
        row = vars(run.case) | {"seed": run.seed, "status": str(run.status)}
        row |= {"designs": run.designs, "answered": run.answered, "cost": run.cost}
        row["saving"] = 1 - run.cost / baseline
        if reference:
            last = reference.indicators(*run.stages[-1][2:]) if run.stages else (np.nan,) * 3
            row |= dict(zip(INDICATORS, last, strict=True))
        rows.append(row)
    return rows


def summary_rows(runs: list[Run], reference: Reference | None) -> list[Row]:
    """Medians and quartiles over the seeds, without the runs that failed."""
    names = ["designs", "answered", "cost", "saving", *(INDICATORS if reference else ())]
    rows, summary = dict(zip(runs, run_rows(runs, reference), strict=True)), []
    for case, group in by_case(runs).items():
        counts = {"runs": len(group), "finished": sum(run.finished for run in group)}
        row = vars(case) | counts
        for name in names:
            values = np.array([rows[run][name] for run in _worked(group)], dtype=float)
            row |= _named(name, quantiles(values[~np.isnan(values)]))
        summary.append(row)
    return summary


def curve_rows(runs: list[Run], reference: Reference | None, against: str) -> list[Row]:
    """Cost `against` "designs", or accuracy `against` "cost". An ended run keeps its last value."""
    rows = []
    for case, group in by_case(_worked(runs)).items():
        if against == "designs":
            end = np.median([run.designs for run in group])
            grid = np.unique(np.linspace(0, end, _CURVE_POINTS + 1).round())
            curves = {"cost": [np.interp(grid, *np.vstack([[0, 0], r.spent]).T) for r in group]}
        else:
            assert reference is not None
            grid = np.unique([stage[0] for run in group for stage in run.stages if stage[0] > 0])
            held = np.array([_held(run, reference, grid) for run in group])
            curves = dict(zip(INDICATORS, np.moveaxis(held, 2, 0), strict=True))
        bands = {name: quantiles(np.array(values)) for name, values in curves.items()}
        for i, at in enumerate(grid):
            row = vars(case) | {against: at}
            for name, band in bands.items():
                row |= _named(name, band[:, i])
            rows.append(row)
    return rows


def quantiles(values: Array) -> Array:
    """`QUANTILES` along the first axis. Between a number and infinity lies infinity."""
    if len(values) == 0:
        return np.full(len(QUANTILES), np.nan)
    shares = list(QUANTILES.values())
    finite = np.quantile(np.where(np.isinf(values), np.finfo(float).max, values), shares, axis=0)
    return np.where(np.isinf(np.quantile(values, shares, axis=0, method="higher")), np.inf, finite)


def frame(rows: list[Row]) -> DataFrame:
    import pandas as pd

    return pd.DataFrame(rows)


def percent(share: Threshold) -> str:
    """
    >>> percent(0.005), percent((0.01, 0.02)), percent(None)
    ('0.5%', '1%/2%', 'tol')
    """
    return "tol" if share is None else "/".join(f"{100 * s:.3g}%" for s in np.ravel(share))


def case_label(case: Case) -> str:
    shares = {"s1": case.s1, "s2": case.s2}
    return ", ".join([case.strategy, *(f"{s} {percent(v)}" for s, v in shares.items() if v)])


def as_text(runs: list[Run], reference: Reference | None, missing: int) -> str:
    """What `print(comparison)` shows."""
    lines = []
    if runs:
        rows = [_cells(row) for row in summary_rows(runs, reference)]
        names = [name for name in rows[0] if any(row[name] for row in rows)]
        table = [names, *([row[name] or "-" for name in names] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        seeds = counted(len({run.seed for run in runs}), "seed")
        lines += [f"Medians over {seeds}, with quartiles in brackets.", ""]
        for first, *rest in table:
            cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
            lines.append("  ".join([first.ljust(widths[0]), *cells]))
    notes = _notes(runs, missing)
    for note in ["", *notes] if runs and notes else notes:
        lines += textwrap.wrap(printable(note), _WIDTH, break_long_words=False) or [""]
    return "\n".join(lines)


def _notes(runs: list[Run], missing: int) -> list[str]:
    notes = []
    for status, count in Counter(run.status for run in runs if not run.finished).items():
        run = next(run for run in runs if run.status == status)
        effect = "Left out" if status == Status.FAILED else "Given no saving"
        notes.append(
            f"{effect}: {counted(count, 'run')} that ended as {str(status)!r}. The first "
            f"({case_label(run.case)}, seed {run.seed}): {run.message.splitlines()[0]}"
        )
    if missing:
        notes.append(f"Interrupted with {counted(missing, 'run')} to do. With path, it can go on.")
    return notes


def _cells(row: Row) -> dict[str, str]:
    """An empty cell has nothing to say; a column of them is left out."""

    def spread(name: str, show: Any) -> str:
        middle, low, high = (show(row[name + suffix]) for suffix in QUANTILES)
        return "" if np.isnan(row[name]) else middle + (f" ({low} to {high})" * (low != high))

    cells = {
        "strategy": row["strategy"],
        **{name: percent(row[name]) if row[name] else "" for name in ("s1", "s2")},
        "finished": f"{row['finished']} of {row['runs']}" * (row["finished"] < row["runs"]),
        "designs": "" if np.isnan(row["designs"]) else f"{row['designs']:,.0f}",
        "cost": spread("cost", number),
        "saving": spread("saving", "{:z.0%}".format),
    }
    return cells | {
        name: ""
        if np.isnan(row[name])
        else f"{row[name]:.3f}"
        if row[name] > 0.1
        else f"{row[name]:.2g}"
        for name in INDICATORS
        if name in row
    }


def _held(run: Run, reference: Reference, costs: Array) -> Array:
    """(costs, indicators): the accuracy of the last front noted before each cost was passed."""
    nothing = (np.inf, np.inf, 0.0)
    values = np.array([nothing, *(reference.indicators(*stage[2:]) for stage in run.stages)])
    return values[np.searchsorted([stage[0] for stage in run.stages], costs, side="right")]


def _named(name: str, band: Array) -> Row:
    return {name + suffix: float(value) for suffix, value in zip(QUANTILES, band, strict=True)}


def _worked(runs: list[Run]) -> list[Run]:
    return [run for run in runs if run.status != Status.FAILED]
