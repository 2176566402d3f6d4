"""One HTML file that holds a whole result. It needs no server, and fetches nothing."""

from __future__ import annotations

import base64
import io
import json
import os
import shutil
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import numpy as np

from sabba.result.front_rows import has_curve
from sabba.result.records import FailedEvaluation, ResultRecord
from sabba.result.views.explorer.data import explorer_data
from sabba.result.views.explorer.scripts import policy, scripts
from sabba.result.views.front_marks import balanced_row, estimated_knee
from sabba.result.views.plots import plot
from sabba.result.views.promise import has_achieved, promise_of
from sabba.result.views.tables import design_cells, given_cells, to_csv
from sabba.result.views.text import bounds, counted, number, region
from sabba.versions import versions

# What the page lists without its scripts, and with them, so that a browser stays quick. Its CSV
# holds every design in full.
_MOST_DESIGNS = 2000
_MOST_VARIABLES = 40
_MOST_REASONS = 20
_LONGEST_DETAIL = 4000
# Text stays text, so that the browser's fonts supply any script. The salt keeps a page repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "sabba"}
_DOCTYPE = b"<!doctype html"


def write_report(
    result: ResultRecord, path: str | os.PathLike[str], reload: float | None = None
) -> Path:
    """Write the page, which reloads itself every `reload` seconds if that is given."""
    path = checked_path(path)
    page = _page(result, reload).encode(errors="backslashreplace")
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_bytes(page)
        return path
    # The page is put in its place whole, so that a browser never reads half of it.
    real = path.resolve()
    draft = real.with_name(f".sabba-{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(page)
        if real.exists():
            shutil.copymode(real, draft)
        draft.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    return path


def checked_path(path: str | os.PathLike[str]) -> Path:
    """An earlier page may be replaced, and any other file is left alone."""
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a file name, such as 'report.html'; got {path!r}")
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(
            f"path {str(path)!r} is a folder; name a file, such as {str(path / 'report.html')!r}"
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {str(path.parent)!r} does not exist; create it first")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        with path.open("rb") as file:
            if file.read(len(_DOCTYPE)).lower() not in (b"", _DOCTYPE):
                raise FileExistsError(
                    f"{str(path)!r} exists and is not a web page; choose another name, such as "
                    f"{str(path.with_suffix('.html'))!r}"
                )
    return path


def _page(result: ResultRecord, reload: float | None) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=number, counted=counted)
    source = (
        resources.files("sabba.result.views").joinpath("report.html").read_text(encoding="utf-8")
    )
    header, *rows = design_cells(result, _MOST_VARIABLES)
    knee = estimated_knee(result) if len(result.x) else None
    nearest = None if knee is None else balanced_row(result)
    data = explorer_data(result, _MOST_VARIABLES)
    code = scripts(explorer=data is not None, live=reload is not None)
    settings = dict(result.settings)
    recorded = settings.pop("versions", None)
    message, _, detail = result.message.partition("\n")
    return environment.from_string(source).render(
        result=result,
        data=data,
        scripts=code,
        policy=policy(code),
        reload=reload,
        now=time.strftime("%H:%M:%S"),
        curved=has_curve(result),
        method=result.settings.get("method", "optimize"),
        message=message,
        detail=detail,
        notices=[notice for notice in result.diagnostics.notices if notice not in result.message],
        promise=promise_of(result),
        plots=dict(_plots(result)),
        knee=knee,
        nearest=nearest,
        nearest_row=None if nearest is None else rows[nearest],
        bounds=bounds,
        region=region(result.schema.outputs),
        achieved=list(zip(result.schema.outputs.objectives, result.achieved, strict=True))
        if has_achieved(result)
        else [],
        header=header,
        rows=rows[:_MOST_DESIGNS],
        cut=len(rows) > _MOST_DESIGNS,
        most_variables=_MOST_VARIABLES,
        csv=_data("text/csv;charset=utf-8", to_csv(result).encode("utf-8-sig", "backslashreplace")),
        objectives=list(zip(result.schema.outputs.objectives, result.tolerance, strict=True)),
        problem=result.schema.to_data(),
        given=given_cells(result, _MOST_VARIABLES)[: _MOST_DESIGNS + 1],
        levels=_levels(result),
        failures=_failures(result),
        most_reasons=_MOST_REASONS,
        settings={name: _setting(value) for name, value in settings.items()},
        versions=recorded or versions(),
        recorded=bool(recorded),
    )


def _plots(result: ResultRecord) -> Iterator[tuple[str, str]]:
    tried = len(result.x) or (result.designs is not None and len(result.designs.x))
    wanted = {
        "front": len(result.x)
        or (result.designs is not None and np.isfinite(result.designs.values).any()),
        "variables": tried,
        "progress": result.history and result.cost,
        "calibration": result.diagnostics.residuals.size,
    }
    for kind in filter(wanted.get, wanted):
        drawn = io.BytesIO()
        with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = plot(result, kind)
            for title in list(figure.texts):
                title.set_visible(False)
            figure.savefig(drawn, format="svg", dpi=200, metadata={"Date": None})
        yield kind, _data("image/svg+xml", drawn.getvalue())


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _levels(result: ResultRecord) -> list[list[str]]:
    """A header, and a row for each level of the provider."""
    levels = result.diagnostics.levels
    names = list(dict.fromkeys(name for level in levels for name in level.explained))
    total = sum(level.cost for level in levels) or 1.0
    return [["Level", "Designs", "Cost", "Share", *(f"Explains of {name}" for name in names)]] + [
        [level.name, f"{level.designs:,}", number(level.cost), f"{level.cost / total:.0%}"]
        + [f"{level.explained[name]:.1%}" if level.explained else "" for name in names]
        for level in levels
    ]


def _failures(result: ResultRecord) -> list[dict[str, Any]]:
    """One entry for each reason, the most frequent first, with its first design."""
    by_reason: dict[str, list[FailedEvaluation]] = defaultdict(list)
    for failure in result.diagnostics.failures:
        by_reason[failure.reason].append(failure)
    entries = []
    for first, *rest in sorted(by_reason.values(), key=len, reverse=True):
        variables = result.schema.variables
        parts = zip(
            variables.names[:_MOST_VARIABLES], variables.texts(first.x), first.x, strict=False
        )
        cut = "…" * (len(first.detail) > _LONGEST_DETAIL)
        entries.append(
            {
                "reason": first.reason,
                "count": 1 + len(rest),
                "design": ", ".join(
                    f"{name} = {text}" for name, text, x in parts if np.isfinite(x)
                ),
                "detail": cut + first.detail[-_LONGEST_DETAIL:],
            }
        )
    return entries


def _setting(value: Any) -> str:
    if value is None:
        return "not set"
    return (
        str(value)
        if isinstance(value, (str, bool))
        else json.dumps(value, default=str, ensure_ascii=False)
    )
