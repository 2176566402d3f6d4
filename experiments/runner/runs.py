"""One judged run of the default optimizer, as the promise and the cost benchmarks need it."""

from __future__ import annotations

import time
from dataclasses import asdict
from typing import Any

import sabba
from experiments.problems.published import UNSEEN
from experiments.problems.standard import FURTHER, HARDER, JUMPS, SIMULATORS, SIX

GROUPS: dict[str, dict[str, Any]] = {
    "six": SIX,
    "harder": HARDER,
    "simulators": SIMULATORS,
    "further": FURTHER,
    "unseen": UNSEEN,
    "jumps": JUMPS,
}
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
# Lower seeds served to develop the method, so figures are measured from this one on.
FIRST_SEED = 20


def run_ours(problem: str, seed: int, **options: Any) -> dict[str, Any]:
    """`seconds` is the CPU time of the run, simulator included, once torch is imported."""
    import surrogates.gaussian_process  # noqa: F401

    case = CASES[problem]
    posed = case.problem()
    began = time.process_time()
    result = sabba.optimize(posed, seed=seed, **options)
    seconds = time.process_time() - began
    judgement = case.judge(result)
    return {
        "converged": result.status == "converged",
        "holds": bool(judgement.holds),
        "cost": result.cost,
        "seconds": seconds,
        "reported": len(result.x),
        "designs": result.history[-1].designs,
        **asdict(judgement),
    }
