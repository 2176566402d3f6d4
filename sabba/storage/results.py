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
    Limited,
    Result,
    Status,
    Step,
    Tally,
)
from sabba.storage.codec import rebuilt
from sabba.storage.run_file import Reader, RunFile, RunFileError


def save_result(file: RunFile, result: Result) -> None:
    data = asdict(replace(result, realizer=None, history=()))
    del data["realizer"]
    data["status"], data["schema"] = result.status.value, result.schema.to_data()
    data["history"] = steps_to_data(result.history)
    file.put(result=data)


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
        return _result(data)
    except (KeyError, TypeError, ValueError) as error:
        raise RunFileError(f"the run file {file.path} is damaged: {error!r}") from error


def _result(data: dict[str, Any]) -> Result:
    notes = data["diagnostics"]
    for name in ("surrogate", "provider"):
        notes[name] = {output: rebuilt(Tally, tally) for output, tally in notes[name].items()}
    notes["failures"] = tuple(rebuilt(FailedEvaluation, failure) for failure in notes["failures"])
    parts = {
        "status": Status(data["status"]),
        "schema": Schema.from_data(data["schema"]),
        "front": rebuilt(Front, data["front"]),
        "limited": {name: rebuilt(Limited, output) for name, output in data["limited"].items()},
        "history": tuple(steps_from_data(data["history"])),
        "designs": data["designs"] and rebuilt(Designs, data["designs"]),
        "diagnostics": rebuilt(Diagnostics, notes),
    }
    return rebuilt(Result, data | parts)


def steps_to_data(steps: Any) -> np.ndarray:
    return np.array([(step.cost, step.designs, step.gap) for step in steps], dtype=float)


def steps_from_data(rows: np.ndarray) -> list[Step]:
    return [Step(cost, int(designs), gap) for cost, designs, gap in rows.tolist()]
