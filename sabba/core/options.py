"""The options of `optimize` and `Study`, checked before any simulator time is spent."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from sabba.checks import per_objective, positive, suggestion, switch, whole
from sabba.core.data_source import DataSource, data_source
from sabba.core.optimizer_protocol import check_optimizer
from sabba.core.strategy import Strategy
from sabba.problem import Problem
from sabba.problem.definition import require_problem
from sabba.result import Step

DEFAULT_BATCH = 8
# The designs that cover a front grow as rtol to the power 1 - m, so the default loosens with m.
DEFAULT_RTOL = {1: 0.02, 2: 0.02, 3: 0.05, 4: 0.1, 5: 0.1, 6: 0.1}
MAX_SEARCH_VARIABLES = 100
MAX_DESIGNS = 1_000_000
MAX_BATCH = 10_000


class SharedOptions(TypedDict, total=False):
    """The options of `optimize` that a comparison hands to each run, for editors to complete."""

    rtol: ArrayLike | Mapping[str, float] | None
    atol: ArrayLike | Mapping[str, float] | None
    budget: float | None
    time_limit: float | None
    confidence: float
    strategy: str | Strategy
    verify: bool
    optimizer: Any
    designs: int | None
    margins: dict[str, float] | None
    data: Any
    batch: int | None
    executor: Any
    timeout: float | None
    callback: Callable[[Step], object] | None


class StudyOptions(SharedOptions, total=False):
    """All the options of `optimize`."""

    seed: int | None
    path: str | os.PathLike[str] | None
    workers: int | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Options:
    """Checked options. Exactly one of `rtol` and `atol` is set; an unset margin is NaN."""

    rtol: Array | None
    atol: Array | None
    budget: float
    time_limit: float | None
    confidence: float
    seed: int
    strategy: Strategy
    verify: bool
    optimizer: Any
    designs: int | None
    margins: Array
    data: DataSource | None
    path: str | os.PathLike[str] | None
    batch: int
    workers: int | None
    executor: Any
    timeout: float | None
    progress: bool | None
    callback: Callable[[Step], object] | None

    @classmethod
    def build(cls, problem: Problem, **given: Any) -> Options:
        """Check `given` against the problem. An option that is `None` takes its default."""
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise TypeError(f"unknown option {name!r}; {suggestion(name, known)}")
        _check_problem(problem)
        get = {name: value for name, value in given.items() if value is not None}.get
        rtol, atol = _tolerances(problem, get("rtol"), get("atol"))
        confidence = positive("confidence", get("confidence", 0.95))
        if not 0.5 <= confidence < 1:
            raise ValueError(
                f"confidence must be from 0.5 to below 1, such as 0.95; got {confidence:g}"
            )
        for name in ("verify", "progress"):
            switch(name, get(name, True))
        if not isinstance(get("path", ""), (str, os.PathLike)):
            raise TypeError(f"path must be a file name, such as 'run.db'; got {get('path')!r}")
        if get("executor") is not None:
            if get("workers") is not None:
                raise ValueError("give workers or executor, not both")
            if not hasattr(get("executor"), "submit"):
                raise TypeError(
                    "executor must be a concurrent.futures.Executor or a Dask client; "
                    f"got {get('executor')!r}"
                )
        if not callable(get("callback", print)):
            raise TypeError(f"callback must be a function of a step; got {get('callback')!r}")
        time_limit = positive("time_limit", get("time_limit", np.inf))
        designs, workers, timeout = get("designs"), get("workers"), get("timeout")
        return cls(
            rtol=rtol,
            atol=atol,
            budget=positive("budget", get("budget", np.inf)),
            time_limit=time_limit if np.isfinite(time_limit) else None,
            confidence=confidence,
            seed=whole("seed", get("seed", int(np.random.default_rng().integers(2**31))), 0),
            strategy=_strategy(problem, get("strategy", "sabba")),
            verify=bool(get("verify", True)),
            optimizer=check_optimizer(get("optimizer", "default")),
            designs=None if designs is None else whole("designs", designs, 1, MAX_DESIGNS),
            margins=_margins(problem, get("margins", {})),
            data=data_source(get("data")),
            path=get("path"),
            batch=whole("batch", get("batch", DEFAULT_BATCH), 1, MAX_BATCH),
            workers=None if workers is None else whole("workers", workers, 1, MAX_BATCH),
            executor=get("executor"),
            timeout=None if timeout is None else positive("timeout", timeout),
            progress=get("progress"),
            callback=get("callback"),
        )

    @property
    def searches(self) -> bool:
        """Whether the default optimizer, and so the promise, is in use."""
        return isinstance(self.optimizer, str) and self.optimizer == "default"

    @property
    def way_on(self) -> str:
        """What to tell the user of a run that was stopped."""
        if self.path is None:
            return "With path='run.db', a stopped run can go on."
        return f"The same command goes on from {self.path}."

    @property
    def answers_first(self) -> bool:
        """Whether the default optimizer starts from few designs, and learns from cheaper levels."""
        return self.strategy.name == "sabba" and self.strategy.default_surrogate

    def settings(self) -> dict[str, Any]:
        """The options that decide the result, as plain data."""
        strategy = self.strategy
        plain = {
            "method": "optimize",
            "rtol": self.rtol,
            "atol": self.atol,
            "budget": self.budget if np.isfinite(self.budget) else None,
            "time_limit": self.time_limit,
            "confidence": self.confidence,
            "seed": self.seed,
            "batch": self.batch,
            "verify": self.verify,
            "optimizer": _name(self.optimizer),
            "designs": self.designs,
            "margins": None if np.isnan(self.margins).all() else self.margins,
            "data": self.data and self.data.label,
            "strategy": strategy.name,
            "surrogate": _name(strategy.surrogate),
            "surrogate_threshold": strategy.surrogate_threshold,
            "refine_threshold": strategy.refine_threshold,
            "scale": strategy.scale,
            "audit": strategy.audit,
            "first_designs": strategy.first_designs,
        }
        return {name: np.asarray(value).tolist() for name, value in plain.items()}


def settings_of(problem: Problem, options: Options) -> dict[str, Any]:
    """All that decides the result and may change when a run goes on, as plain data."""
    return options.settings() | {"interest": problem.outputs.interest or None}


def _name(choice: Any) -> str:
    return choice if isinstance(choice, str) else type(choice).__name__


def _check_problem(problem: Any) -> None:
    require_problem(problem)
    variables = problem.variables
    for name, low, high in zip(variables.names, variables.low, variables.high, strict=True):
        if not np.isfinite(high - low):
            raise ValueError(f"variable {name!r} needs finite bounds; got ({low:g}, {high:g})")
    if variables.dimension == 0:
        raise ValueError("every variable has equal bounds; give at least one a range")
    if variables.dimension > MAX_SEARCH_VARIABLES:
        raise ValueError(
            f"the problem has {variables.dimension:,} free variables; the limit of optimize is "
            f"{MAX_SEARCH_VARIABLES}. For an exact function, robbo and brs take more"
        )
    if problem.outputs.m not in DEFAULT_RTOL:
        raise ValueError(
            f"objectives has {problem.outputs.m} entries; the limit of optimize is "
            f"{max(DEFAULT_RTOL)}. Turn the others into limits"
        )
    if hasattr(problem.provider, "check"):
        problem.provider.check(problem.outputs.names)


def _tolerances(problem: Problem, rtol: Any, atol: Any) -> tuple[Array | None, Array | None]:
    objectives = problem.outputs.objectives
    if atol is None:
        rtol = DEFAULT_RTOL[len(objectives)] if rtol is None else rtol
        return per_objective("rtol", rtol, objectives, share=True), None
    if rtol is not None:
        raise ValueError("give rtol or atol, not both")
    return None, per_objective("atol", atol, objectives, share=False)


def _strategy(problem: Problem, strategy: Any) -> Strategy:
    if not isinstance(strategy, Strategy):
        strategy = Strategy(strategy)
    for name in ("surrogate_threshold", "refine_threshold"):
        if getattr(strategy, name) is not None:
            per_objective(name, getattr(strategy, name), problem.outputs.objectives, share=True)
    strategy.check(problem)
    return strategy


def _margins(problem: Problem, margins: Any) -> Array:
    limited = problem.outputs.limited
    if not isinstance(margins, dict):
        raise TypeError(f"margins must be a dict such as {{'wait': 0.1}}; got {margins!r}")
    for name in margins:
        if name in problem.outputs.interest:
            raise ValueError(
                f"margins names the objective {name!r}, whose limit is a region of interest and "
                "takes no margin; leave it out"
            )
        if name not in limited:
            advice = suggestion(name, limited) if limited else "the problem has none"
            raise ValueError(f"margins names {name!r}, which is not a limit; {advice}")
        if np.isinf(positive(f"margins[{name!r}]", margins[name])):
            raise ValueError(f"margins[{name!r}] must be positive and finite; got inf")
    return np.array([margins.get(name, np.nan) for name in limited], dtype=float)
