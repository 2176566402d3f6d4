"""One judged run of the default optimizer, as every benchmark needs it."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

import sabba
from experiments.problems import draw
from experiments.problems.judge import Judgement

# The figures at the default tolerance are measured from this seed on.
FIRST_SEED = 20


class _OutOfTime(BaseException):
    """Not an `Exception`, which a study would take for a failure of the simulator."""


def run_ours(
    problem: str,
    seed: int,
    *,
    preset: bool = False,
    cap: float | None = None,
    region: float | None = None,
    common: bool = False,
    earlier: int = 0,
    shuffled: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Draw `problem` from `seed`, optimize it with `options`, and judge the result.

    The row's `seconds` is the CPU time of the run, simulator included, once torch is imported. A
    run that raises, or is stopped, has that as its `status`, and promises nothing.

    Args:
        preset: Start from the case's own options, instead of the library's defaults.
        cap: The CPU seconds after which the run is stopped.
        region: Ask only for this share of the front, from its best end in the first objective.
        common: Turn on the provider's common random numbers.
        earlier: Give the run the true outputs of this many random designs, as `data`.
        shuffled: List the values of unordered choices in another order.
    """
    import surrogates.gaussian_process  # noqa: F401

    case = draw(problem, seed)
    case = case.shuffled(np.random.default_rng(seed)) if shuffled else case
    if region is not None:
        # Measured along the front, so that a steep end does not make the share larger.
        along = (case.front - case.front[0]) / case.whole.extent @ [1, -1]
        last = np.searchsorted(along, region * along[-1])
        case = replace(case, region={0: float(case.front[last, 0])})
    options = (case.options if preset else {}) | options
    # Found now, the true front is not timed.
    row = {"case": case.benchmark.name, "noisy": case.noise is not None, "m": case.front.shape[1]}
    posed = case.problem()
    if common:
        posed.provider.common = True
    if earlier:
        low, high = np.transpose(case.benchmark.bounds)
        x = np.random.default_rng(seed).uniform(low, high, (earlier, len(low)))
        names = [*posed.variables.names, *posed.outputs.names]
        options["data"] = pd.DataFrame(np.c_[x, case.truth(x)], columns=names)
    began = time.process_time()
    try:
        with _stopped_after(cap):
            result = sabba.optimize(posed, seed=seed, **options)
    except (_OutOfTime, Exception) as error:
        seconds, stopped = time.process_time() - began, isinstance(error, _OutOfTime)
        row |= {"status": "capped" if stopped else "error", "message": repr(error)}
        row |= dict.fromkeys(("cost", "reported", "designs", "forecast"), np.nan)
        row["measured"], judgement = False, Judgement(False, np.inf, 0.0, np.inf, 0.0)
    else:
        seconds, judgement = time.process_time() - began, case.judge(result)
        quarter = next((step for step in result.history if step.cost >= result.cost / 4), None)
        row |= {
            "status": str(result.status),
            "message": result.message,
            "cost": result.cost,
            "reported": len(result.x),
            "designs": result.history[-1].designs if result.history else 0,
            "forecast": float(getattr(quarter, "forecast", np.nan)),
            "measured": bool(len(result.x) and result.measured.all()),
        }
    return row | {
        "converged": row["status"] == "converged",
        "seconds": seconds,
        **asdict(judgement),
        **{name: getattr(judgement, name) for name in ("holds", "false", "gross", "misses")},
    }


def line(run: dict[str, Any]) -> str:
    """A row of `run_ours`, with its job, in one line."""
    kind = "noisy" if run["noisy"] else "exact"
    text = f"{run['problem']} {run['seed']} ({run['case']}, {kind}): {run['status']}"
    if run["status"] == "error":
        return f"{text}, {run['message']}"
    text += f", cost {run['cost']:,.0f}, {run['seconds']:.0f} s, achieved {run['achieved']:.3f}"
    text += f", distance {run['distance']:.3f}, hypervolume {run['hypervolume']:.3f}"
    misses = ", ".join(f"{part} by {share:.2g}" for part, share in run["misses"].items())
    return f"{text}; {'GROSSLY ' * run['gross']}FALSE: {misses}" if misses else text


@contextmanager
def _stopped_after(seconds: float | None) -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _OutOfTime(f"stopped after {seconds:g} s of CPU time")

    if not seconds:
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    # It fires again each second, in case it is caught.
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
