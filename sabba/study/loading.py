"""Reading a stored run."""

from __future__ import annotations

from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fidelity.box import Array
from sabba.core.options import Options
from sabba.core.strategy import SURROGATES, Strategy
from sabba.problem import Problem
from sabba.problem.definition import require_problem
from sabba.result import Design, Knee, Realizer, Result, Status
from sabba.storage.results import read_result
from sabba.storage.run_file import PathLike, Reader
from sabba.study.identity import require_same_meaning
from sabba.study.realization import SimulatorRealizer
from sabba.study.resumption import resume
from sabba.study.state import State


def load(path: PathLike, problem: Problem | None = None) -> Result:
    """The result in a run file, also while its run goes on. Nothing is simulated or changed.

    Args:
        path: A run file of `optimize`, `Study`, `robbo` or `brs`.
        problem: The run's problem. Only `realize` and `knee` need it, since they run the
            simulator. They keep the run's `timeout`, and add their evaluations to the file.

    Returns:
        The latest result that the run stored.

    Raises:
        RunFileError: The file is damaged, or holds another problem or a comparison.

    Examples:
        >>> import tempfile
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> quick = dict(optimizer="random", strategy="recursive", designs=5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = sabba.optimize(problem, path=f"{folder}/run.db", **quick)
        ...     sabba.load(f"{folder}/run.db").cost
        5.0
    """
    if problem is not None:
        require_problem(problem)
    with ExitStack() as stack:
        file = stack.enter_context(Reader(path))
        if problem is None:
            return read_result(file)
        kind = (file.get("run") or {}).get("kind", "")
        file.require(kind, {"schema": problem.schema.to_data()})
        if kind == "optimize":
            require_same_meaning(file, problem)
            file.detach()
            result, problem = read_result(file), copy(problem)
            # The front is that of the run's region of interest, which need not be the problem's.
            problem.schema, problem.outputs = result.schema, result.schema.outputs
            result = replace(result, realizer=_StoredRealizer(problem, file))
            stack.pop_all()
            return result
        result = read_result(file)
    from sabba.exact import realizer_for

    return replace(result, realizer=realizer_for(problem, result))


class _StoredRealizer:
    """Rebuilds the study, and so its surrogate, only when first asked for a design."""

    def __init__(self, problem: Problem, file: Reader) -> None:
        self._problem, self._file, self._path = problem, file, file.path.absolute()

    def realize(self, result: Result, point: Array) -> Design:
        return self._live.realize(result, point)

    def knee(self, result: Result) -> Knee:
        return self._live.knee(result)

    @cached_property
    def _live(self) -> Realizer:
        checkpoint = self._file.get("checkpoint")
        state = State(self._problem, _options(self._problem, checkpoint))
        resume(state, self._file, checkpoint)
        state.stop(Status.INTERRUPTED, "The study was read from its run file.")
        realizer = state.result().realizer
        assert isinstance(realizer, SimulatorRealizer)
        realizer.path = self._path
        self._file.close()
        return realizer


def _options(problem: Problem, checkpoint: dict[str, Any]) -> Options:
    """The stored options that shape the front, and the timeout. Objects give way to built-ins."""
    settings, timeout = checkpoint["settings"], checkpoint.get("timeouts", [np.inf])[0]
    strategy = {"first_designs": settings["first_designs"]}
    if settings["surrogate"] in SURROGATES:
        strategy["surrogate"] = settings["surrogate"]
    margins = zip(problem.outputs.limited, settings["margins"] or (), strict=False)
    return Options.build(
        problem,
        optimizer="default" if settings["optimizer"] == "default" else "random",
        strategy=Strategy(**strategy),
        margins={name: margin for name, margin in margins if not np.isnan(margin)},
        **{name: settings[name] for name in ("rtol", "atol", "confidence", "seed", "batch")},
        timeout=timeout if np.isfinite(timeout) else None,
    )
