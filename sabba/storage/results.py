"""A `Result` as plain data, so that it can be read without its simulator."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sabba.problem import Schema
from sabba.result import (
    Designs,
    Diagnostics,
    FailedEvaluation,
    Front,
    Level,
    Limited,
    Result,
    Status,
    Step,
    Tally,
)
from sabba.result.records import Readings
from sabba.storage.codec import rebuilt
from sabba.storage.logged_readings import logged_readings
from sabba.storage.run_file import Reader, RunFile, RunFileError


def save_result(file: RunFile, result: Result) -> None:
    data = asdict(replace(result, realizer=None, history=()))
    del data["realizer"]
    data["status"], data["schema"] = result.status.value, result.schema.to_data()
    data["schema"]["interest"] = result.schema.outputs.interest
    file.put(result=data | steps_to_data(result.history))


def read_result(file: Reader) -> Result:
    data = file.get("result")
    if data is None:
        if (file.get("run") or {}).get("kind") == "compare":
            raise RunFileError(
                f"{file.path} holds a comparison, not one front; the compare or sweep that wrote "
                "it prints it again"
            )
        raise RunFileError(f"{file.path} holds no result yet; run the same command to go on")
    try:
        result = _result(data)
        if "_readings" in data:
            return result
        return replace(result, _readings=logged_readings(file, len(result.schema.outputs)))
    except (KeyError, TypeError, ValueError) as error:
        raise RunFileError(f"the run file {file.path} is damaged: {error!r}") from error


def _result(data: dict[str, Any]) -> Result:
    notes = data["diagnostics"]
    for name in ("surrogate", "provider"):
        notes[name] = {output: rebuilt(Tally, tally) for output, tally in notes[name].items()}
    notes["failures"] = tuple(rebuilt(FailedEvaluation, failure) for failure in notes["failures"])
    notes["levels"] = tuple(rebuilt(Level, level) for level in notes.get("levels", ()))
    parts = {
        "status": Status(data["status"]),
        "schema": Schema.from_data(data["schema"]),
        "front": data["front"] and rebuilt(Front, data["front"]),
        "limited": {name: rebuilt(Limited, output) for name, output in data["limited"].items()},
        "history": tuple(steps_from_data(data)),
        "designs": data["designs"] and rebuilt(Designs, data["designs"]),
        "diagnostics": rebuilt(Diagnostics, notes),
        "_readings": tuple(rebuilt(Readings, level) for level in data.get("_readings", ())),
    }
    if "achieved" not in data and _was_promised(data):
        parts["achieved"] = data["tolerance"].copy()
    return rebuilt(Result, data | parts)


def _was_promised(data: dict[str, Any]) -> bool:
    """Whether a result that does not state what it achieved holds at its tolerance."""
    return bool(data["status"] == Status.CONVERGED and data["settings"].get("method") != "brs")


def steps_to_data(steps: Any) -> dict[str, np.ndarray]:
    return {
        "history": np.array([(step.cost, step.designs, step.gap) for step in steps], dtype=float),
        "forecasts": np.array([step.forecast for step in steps], dtype=float),
    }


def steps_from_data(data: dict[str, Any]) -> list[Step]:
    rows = data["history"].tolist()
    forecasts = data.get("forecasts", np.full(len(rows), np.nan)).tolist()
    return [
        Step(cost, int(designs), gap, forecast)
        for (cost, designs, gap), forecast in zip(rows, forecasts, strict=True)
    ]
