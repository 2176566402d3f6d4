"""Kill runs at random moments, over every provider, in one process and on workers.

Each run is `sabba run` in a process of its own. It is killed with SIGKILL and started again a few
times, and then left to end. Its provider notes each evaluation as it finishes. One that is not in
the run file after a kill is *repeated*; beyond the one that each process may have had in hand, it
is *lost*. The last result must equal that of an unbroken run, bit for bit.
"""

from __future__ import annotations

import itertools
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sabba
from experiments.robustness.soak_problems import PROVIDERS, problem
from experiments.runner.script import arguments, table
from sabba.storage.run_file import Reader

_KILLS_A_RUN = 5
# This share of the kills is timed from the process's start, to hit it while it opens its run file.
_EARLY = 0.2
# Any other comes up to this many seconds after a random evaluation has finished.
_DELAY = 0.05
# Seconds after which a run that makes no progress is itself a finding.
_PATIENCE = 600.0
_RANDOM = {"optimizer": "random", "strategy": "recursive", "designs": 24}
_STUDY = """\
from experiments.robustness.soak_problems import problem
problem, options = problem({provider!r}, {log!r}), {options!r}
"""


def soak(
    provider: str, workers: int | None, options: dict[str, Any], kills: int, rng: random.Random
) -> dict[str, Any]:
    """One run, killed at most `kills` times."""
    with tempfile.TemporaryDirectory() as name:
        study, log, path = (Path(name, file) for file in ("study.py", "log", "study.db"))
        unbroken = sabba.optimize(problem(provider, str(log)), progress=False, **options)
        total = _finished(log)
        log.unlink()
        given = options | {"workers": workers}
        study.write_text(_STUDY.format(provider=provider, log=str(log), options=given))
        killed = repeated = lost = 0
        start_up = None
        for moment in sorted(rng.randrange(1, max(total - 2, 2)) for _ in range(kills)):
            early = start_up if rng.random() < _EARLY else None
            wanted = max(moment + repeated, _finished(log) + 1)
            alive, start_up = _run_and_kill(study, log, wanted, early, rng)
            if not alive:
                break
            missing = _finished(log) - repeated - _stored(path)
            killed, repeated = killed + 1, repeated + missing
            lost += max(missing - (workers or 1), 0)
        resumed = sabba.optimize(problem(provider, str(log)), path=path, progress=False, **options)
        # Whatever was stored and yet run again is lost too.
        lost += max(_finished(log) - total - repeated, 0)
    return {
        "provider": provider,
        "workers": workers or 0,
        "runs": 1,
        "kills": killed,
        "evaluations": total,
        "repeated": repeated,
        "lost": lost,
        "differing results": int(not _same(resumed, unbroken)),
    }


def _run_and_kill(
    study: Path, log: Path, wanted: int, early: float | None, rng: random.Random
) -> tuple[bool, float | None]:
    """Whether the run was still going when it was killed, and the seconds that it took to start."""
    root = str(Path(__file__).parents[2])
    before, began, start_up = _finished(log), time.monotonic(), early
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", "sabba.cli", "run", "--quiet", str(study)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join([root, *sys.path])},
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        try:
            while not early and process.poll() is None and (count := _finished(log)) < wanted:
                if count == before:
                    start_up = time.monotonic() - began
                if time.monotonic() - began > _PATIENCE:
                    raise TimeoutError(f"the run of {study.read_text()} hangs")
                time.sleep(0.002)
            time.sleep(rng.uniform(0.5 * early, early) if early else rng.uniform(0, _DELAY))
            code = process.poll()
        finally:
            process.kill()
            process.wait()
        if code not in (None, 0, 3):
            errors.seek(0)
            raise RuntimeError(f"the run exited with {code}: {errors.read().decode()}")
    time.sleep(0.2)  # For its workers to die.
    return code is None, start_up


def _finished(log: Path) -> int:
    return log.stat().st_size if log.exists() else 0


def _stored(path: Path) -> int:
    with Reader(path) as file:
        return len(file.records("evaluations"))


def _same(a: sabba.Result, b: sabba.Result) -> bool:
    assert a.designs and b.designs
    pairs = [(getattr(a, name), getattr(b, name)) for name in ("x", "values", "errors", "cost")]
    pairs += [(a.designs.x, b.designs.x), (a.front.estimate, b.front.estimate)]
    return a.status == b.status and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    given = arguments(__doc__, argv, kills=200, seed=0)
    rng, rows = random.Random(given.seed), []
    wanted = len(PROVIDERS) if given.quick else given.kills
    # In four turns, each provider runs in both places and under both optimizers.
    runs = ((turn, *pair) for turn in itertools.count() for pair in enumerate(PROVIDERS))
    while (left := wanted - sum(row["kills"] for row in rows)) > 0:
        turn, i, provider = next(runs)
        options = {"rtol": 0.1, "seed": rng.randrange(1000)}
        options |= _RANDOM if given.quick or turn % 4 < 2 else {}
        kills = 1 if given.quick else min(_KILLS_A_RUN, left)
        rows.append(soak(provider, 2 if (turn + i) % 2 else None, options, kills, rng))
    frame = pd.DataFrame(rows).groupby(["provider", "workers"], as_index=False).sum()
    table(frame, given.out / "soak.csv")
    return frame


if __name__ == "__main__":
    sys.exit(int(main()[["lost", "differing results"]].any(axis=None)))
