"""What `predict` learns from, for a stored result that does not keep it: read from the logs."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from sabba.result.records import Readings
from sabba.storage.run_file import Reader


def logged_readings(file: Reader, outputs: int) -> tuple[Readings, ...]:
    """The last box of each row of a study's archive, or the designs of an exact method's solver."""
    names, rows = [field.name for field in fields(Readings)], {}
    for changes in file.scan("archive"):
        columns = changes["columns"]
        bounded = columns["measured"] & np.isfinite(columns["error"]).all(axis=1)
        for i, row in enumerate(changes["rows"].tolist()):
            rows[row] = [columns[name][i] for name in names] if bounded[i] else None
    if boxes := list(filter(None, rows.values())):
        return (Readings(*map(np.array, zip(*boxes, strict=True))),)
    answers = [record["answer"] for record in file.scan("rays") if record["answer"].get("designs")]
    if not answers:
        return ()
    u, values = (np.vstack([answer[name] for answer in answers]) for name in ("designs", "rows"))
    return (Readings.exact(u, values[:, :outputs]),)
