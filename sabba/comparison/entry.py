"""`compare` and `sweep`: from their arguments to a list of runs."""

from __future__ import annotations

import copy
import itertools
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sabba.checks import per_objective, switch, whole
from sabba.comparison.accuracy import Reference
from sabba.comparison.batch import run_all
from sabba.comparison.comparison import Comparison
from sabba.comparison.runs import Case, Job
from sabba.core.options import Options, SharedOptions
from sabba.core.strategy import SWITCHES, Strategy
from sabba.external.command import check_order
from sabba.problem import Problem
from sabba.result import Result

# Five is the fewest seeds whose quartiles are not their extremes.
DEFAULT_SEEDS = 5
DEFAULT_THRESHOLDS = (0.005, 0.01, 0.02)
MAX_RUNS = 100_000


def compare(
    problem: Problem,
    *,
    strategies: Sequence[str | Strategy] = tuple(SWITCHES),
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    reference: ArrayLike | Result | None = None,
    path: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Unpack[SharedOptions],
) -> Comparison:
    """Run each strategy on each seed, and set their costs and accuracies side by side.

    With an optimizer that ignores what it is told, such as "random", the strategies of one seed
    see the same designs. Ctrl-C or SIGTERM ends it with the runs that have ended.

    Args:
        problem: The simulator, its variables and its objectives.
        strategies: Names or `Strategy` objects; by default all four. A name takes its thresholds
            and its surrogate from the option `strategy`. Savings are measured against "nested".
        seeds: A count, which starts from seed 0, or the seeds themselves. By default 5.
        reference: Points (n, objectives) of the true front, or the result of a finer run.
        path: A file that keeps each run as it ends. Runs that it holds are not made again.
        workers: The number of local processes, each of which takes whole runs.
        progress: Whether to name each run on standard error. By default, if that is a terminal.
        **options: Those of `optimize` but `seed`, for every run. Each run gets its own copy of
            `optimizer`, which may also be a function that makes one from the seed.

    Returns:
        The runs, with their tables and plots.

    Examples:
        >>> import sabba
        >>> noisy = sabba.SimulatedNoise(lambda x: (x[0], 1 - x[0] + x[1]), ranges=[1, 2])
        >>> problem = sabba.Problem(noisy, variables=[(0, 1), (0, 1)], objectives=2)
        >>> found = sabba.compare(
        ...     problem, strategies=["nested", "recursive"], seeds=2, optimizer="random", designs=30
        ... )
        >>> (found.summary()["saving"] > 0).tolist()
        [False, True]
    """
    chosen = _strategies(problem, strategies, options)
    run = {"path": path, "workers": workers, "progress": progress}
    return _carry_out(problem, chosen, seeds, reference, run, options, ("designs", "hausdorff"))


def sweep(
    problem: Problem,
    *,
    s1: ArrayLike | None = None,
    s2: ArrayLike | None = None,
    paired: bool = False,
    strategies: Sequence[str | Strategy] = ("nested", "sabba"),
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    reference: ArrayLike | Result | None = None,
    path: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Unpack[SharedOptions],
) -> Comparison:
    """Run `compare` over a grid of thresholds. A strategy that has no use for s1 ignores it.

    A threshold that is left out stays as it is; without either, both take 0.5%, 1% and 2%.

    Args:
        problem: The simulator, its variables and its objectives.
        s1: The values of `Strategy.surrogate_threshold` to try.
        s2: The values of `Strategy.refine_threshold` to try.
        paired: Take the first s1 with the first s2 and so on, instead of every combination.
        strategies: Names or `Strategy` objects, each of which is run over the grid.
        seeds: A count, which starts from seed 0, or the seeds themselves. By default 5.
        reference: Points (n, objectives) of the true front, or the result of a finer run.
        path: A file that keeps each run as it ends. It can be shared with `compare`.
        workers: The number of local processes, each of which takes whole runs.
        progress: Whether to name each run on standard error. By default, if that is a terminal.
        **options: Those of `optimize`, as for `compare`.

    Returns:
        The runs, with their tables and plots.

    Examples:
        >>> import sabba
        >>> from sabba.benchmarks import BNH
        >>> quick = dict(strategies=["recursive"], seeds=1, optimizer="random", designs=5)
        >>> found = sabba.sweep(BNH.noisy(), s2=[0.2, 0.02], **quick)
        >>> loose, tight = found.summary()["cost"]
        >>> loose < tight
        True
    """
    chosen = _strategies(problem, strategies, options)
    if s1 is not None and _searches(options) and all(c.name != "nested-surrogate" for c in chosen):
        warnings.warn(
            "the default optimizer has no use for s1 under these strategies, so it is ignored; "
            "give optimizer='random' or your own to see its effect",
            stacklevel=2,
        )
    if s1 is None and s2 is None:
        s1 = s2 = DEFAULT_THRESHOLDS
    given = {"surrogate_threshold": ("s1", s1), "refine_threshold": ("s2", s2)}
    grid = {field: _shares(problem, *pair) for field, pair in given.items() if pair[1] is not None}
    switch("paired", paired)
    if paired and (len(grid) < 2 or len(set(map(len, grid.values()))) > 1):
        raise ValueError("paired needs both s1 and s2, with as many values in one as in the other")
    points = zip(*grid.values(), strict=True) if paired else itertools.product(*grid.values())
    changes = [dict(zip(grid, point, strict=True)) for point in points]
    chosen = [replace(strategy, **change) for strategy in chosen for change in changes]
    run = {"path": path, "workers": workers, "progress": progress}
    return _carry_out(problem, chosen, seeds, reference, run, options, ("thresholds", "trade-off"))


def _carry_out(
    problem: Problem,
    strategies: list[Strategy],
    seeds: Any,
    front: Any,
    run: dict[str, Any],
    options: Mapping[str, Any],
    plots: tuple[str, str],
) -> Comparison:
    """Check all that can be checked, and only then spend simulator time."""
    if "seed" in options:
        raise TypeError(f"a comparison runs several seeds; write seeds=[{options['seed']}]")
    checked = Options.build(problem, executor=options.get("executor"), **run)
    reference = None if front is None else Reference(front, problem.outputs)
    cases: dict[Case, Strategy] = {}
    for strategy in strategies:
        Options.build(problem, strategy=strategy)
        case = Case.of(strategy, problem.outputs.objectives, searches=_searches(options))
        first = cases.setdefault(case, strategy)
        if _besides_thresholds(first) != _besides_thresholds(strategy):
            raise ValueError(
                f"strategies has {strategy.name!r} twice at the same thresholds, so the table "
                "could not tell them apart; compare them in two calls"
            )
    seeds = _seeds(seeds)
    if len(seeds) * len(cases) > MAX_RUNS:
        raise ValueError(f"that makes {len(seeds) * len(cases):,} runs; the limit is {MAX_RUNS:,}")
    jobs = []
    # Seed by seed, so that a comparison cut short has something of every strategy.
    for seed in seeds:
        shared = dict(options, seed=seed, optimizer=_optimizer(options.get("optimizer"), seed))
        jobs += [Job(case, shared | {"strategy": strategy}) for case, strategy in cases.items()]
    runs = run_all(problem, jobs, checked.path, checked.workers, checked.progress)
    return Comparison(runs, len(jobs) - len(runs), reference, plots)


def _strategies(problem: Problem, given: Any, options: Mapping[str, Any]) -> list[Strategy]:
    base = Options.build(problem, strategy=options.get("strategy")).strategy
    check_order(problem.provider, problem.variables.names, problem.outputs.returned)
    listed = [given] if isinstance(given, (str, Strategy)) or not np.iterable(given) else given
    chosen = [one if isinstance(one, Strategy) else replace(base, name=one) for one in listed]
    if not chosen:
        raise ValueError(f"strategies is empty; give some of {', '.join(map(repr, SWITCHES))}")
    for strategy in chosen:
        _copyable("the surrogate", strategy.surrogate)
    return chosen


def _searches(options: Mapping[str, Any]) -> bool:
    optimizer = options.get("optimizer")
    return optimizer is None or (isinstance(optimizer, str) and optimizer == "default")


def _besides_thresholds(strategy: Strategy) -> tuple[Any, ...]:
    return strategy.scale, strategy.surrogate, strategy.audit, strategy.first_designs


def _shares(problem: Problem, name: str, given: Any) -> list[Any]:
    values = list(given) if np.iterable(given) and not isinstance(given, (str, dict)) else [given]
    if not values:
        raise ValueError(f"{name} is empty; give thresholds such as [0.01, 0.02], or leave it out")
    for value in values:
        per_objective(name, value, problem.outputs.objectives, share=True)
    return values


def _seeds(given: Any) -> list[int]:
    if isinstance(given, str) or not np.iterable(given):
        return list(range(whole("seeds", given, 1, MAX_RUNS)))
    seeds = [whole("each of seeds", seed, 0) for seed in itertools.islice(given, MAX_RUNS + 1)]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be a count, or a list of different seeds; got {seeds}")
    return seeds


def _optimizer(given: Any, seed: int) -> Any:
    made = given(seed) if callable(given) and not hasattr(given, "ask") else given
    _copyable("the optimizer", made)
    return made


def _copyable(name: str, thing: Any) -> None:
    try:
        copy.deepcopy(thing)
    except Exception as error:
        raise TypeError(
            f"each run needs its own copy of {name}, and it cannot be copied: {error}. Let it "
            "open its files, locks and generators when it is first used"
        ) from None
