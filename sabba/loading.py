"""Reading a stored run."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from fidelity.box import Array
from sabba.problem import Problem
from sabba.result import Design, Knee, Realizer, Result
from sabba.storage.results import read_result
from sabba.storage.run_file import PathLike, Reader
from sabba.study import Study


def load(path: PathLike, problem: Problem | None = None) -> Result:
    """The result in a run file, also while its run goes on. Nothing is simulated or changed.

    Only `realize` and `knee` need the `problem`, since they run the simulator.
    """
    if problem is not None and not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sabba.Problem; got {problem!r}")
    if problem is None:
        with Reader(path) as file:
            return read_result(file)
    file = Reader(path)
    file.detach()
    result, kind = read_result(file), file.get("run")["kind"]
    file.require(kind, {"schema": problem.schema.to_data()})
    if kind == "optimize":
        return replace(result, realizer=_StoredRealizer(problem, file))
    from sabba.exact import realizer_for

    return replace(result, realizer=realizer_for(problem, result))


class _StoredRealizer:
    """Rebuilds the study, and so its surrogate, only when first asked for a design."""

    def __init__(self, problem: Problem, file: Reader) -> None:
        self._problem, self._file = problem, file

    def realize(self, result: Result, point: Array) -> Design:
        return self._live.realize(result, point)

    def knee(self, result: Result) -> Knee:
        return self._live.knee(result)

    @cached_property
    def _live(self) -> Realizer:
        realizer = Study.revived(self._problem, self._file).result().realizer
        assert realizer is not None
        return realizer
