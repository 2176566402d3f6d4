"""Runs that are saved as they end, so that a long experiment can be stopped and taken up again."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

import pandas as pd
from loky import ProcessPoolExecutor

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_jobs(
    function: Callable[..., dict[str, Any]],
    jobs: Sequence[dict[str, Any]],
    path: Path,
    workers: int = 1,
) -> pd.DataFrame:
    """One row for each ``function(**job)``, run in fresh processes unless `path` holds it."""
    lines = path.read_text().splitlines() if path.exists() else []
    done = {_key(record["job"]): record["row"] for record in map(json.loads, lines)}
    if todo := [job for job in jobs if _key(job) not in done]:
        with ProcessPoolExecutor(workers, env=_ONE_THREAD) as pool:
            futures = {pool.submit(function, **job): job for job in todo}
            for future in as_completed(futures):
                job = futures[future]
                done[_key(job)] = future.result()
                with path.open("a") as file:
                    print(json.dumps({"job": job, "row": future.result()}), file=file)
    return pd.DataFrame([job | done[_key(job)] for job in jobs])


def _key(job: dict[str, Any]) -> str:
    return json.dumps(job, sort_keys=True)
