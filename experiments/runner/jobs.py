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
    line: Callable[[dict[str, Any]], str] | None = None,
) -> pd.DataFrame:
    """One row for each ``function(**job)``, run in fresh processes unless `path` holds it.

    As each run ends, `line` of its row is printed. If one raises, the others are still saved.
    """
    done = _saved(path)
    if todo := list({_key(job): job for job in jobs if _key(job) not in done}.values()):
        with ProcessPoolExecutor(workers, env=_ONE_THREAD) as pool:
            futures = {pool.submit(function, **job): job for job in todo}
            for future in as_completed(futures):
                if future.exception() is not None:
                    continue
                job = futures[future]
                done[_key(job)] = future.result()
                with path.open("a") as file:
                    print(json.dumps({"job": job, "row": future.result()}), file=file)
                if line is not None:
                    print(line(job | future.result()), flush=True)
        for future in futures:
            future.result()
    return pd.DataFrame([job | done[_key(job)] for job in jobs])


def saved_jobs(jobs: Sequence[dict[str, Any]], path: Path) -> pd.DataFrame:
    """The rows of those `jobs` that `path` holds. Nothing is run."""
    done = _saved(path)
    return pd.DataFrame([job | done[_key(job)] for job in jobs if _key(job) in done])


def _saved(path: Path) -> dict[str, dict[str, Any]]:
    lines = path.read_text().splitlines() if path.exists() else []
    return {_key(record["job"]): record["row"] for record in map(json.loads, lines)}


def _key(job: dict[str, Any]) -> str:
    return json.dumps(job, sort_keys=True)
