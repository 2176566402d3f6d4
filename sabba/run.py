"""`optimize`: a short loop around a study's `ask` and `tell`."""

from __future__ import annotations

from typing import Any

from sabba.answers import attempt
from sabba.problem import Problem
from sabba.result import Result
from sabba.study import Study


def optimize(problem: Problem, **options: Any) -> Result:
    """Find the Pareto front of `problem`, with error bars."""
    with Study(problem, **options) as study:
        while not study.done:
            for request in study.ask():
                study.tell(request, attempt(problem.provider.evaluate, request))
        return study.result()
