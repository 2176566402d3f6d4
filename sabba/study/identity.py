"""What a run file knows of its problem, so that stored numbers never get another meaning.

The schema and the provider's class must always match. So must the *meaning*: what each output is a
statistic of, how the uncertain inputs are distributed, and what each level or model is. What
only changes how far or how surely an output is refined, such as `max_level`, is left out.
"""

from __future__ import annotations

from contextlib import closing
from dataclasses import fields
from typing import Any

import numpy as np

from fidelity.iterative import Iterative
from fidelity.models import Models
from fidelity.monte_carlo import MonteCarlo
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.statistics import Statistic
from sabba.external.command import commands_of
from sabba.external.ladder import LevelCommand
from sabba.problem import Problem
from sabba.storage.run_file import PathLike, Reader, RunFile, RunFileError

# A distribution is known by its quantiles at these shares ...
_SHARES = (0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999)
# ... to this share of their range, as their last digits depend on SciPy's version.
_SAME = 1e-6


def open_run_file(path: PathLike, problem: Problem, kind: str = "optimize", **more: Any) -> RunFile:
    """The run file for `problem`, where `more` must match too. One with no meaning takes this."""
    identity = {"schema": problem.schema.to_data(), "provider": type(problem.provider).__name__}
    file = RunFile(path, kind=kind, identity=identity | more)
    try:
        require_same_meaning(file, problem)
        if parts := meaning(problem):
            file.put_with_next_write(meaning=parts)
    except BaseException:
        file.close()
        raise
    return file


def require_same_meaning(file: Reader, problem: Problem) -> None:
    """Until an evaluation has worked, there are no numbers to misread, and anything may change."""
    # A file that records nothing of these is from before they could be set.
    stored = {"steps": None, "common": False} | (file.get("meaning") or {})
    for name, now in meaning(problem).items():
        if name in stored and not _same(stored[name], now) and _holds_an_answer(file):
            raise RunFileError(
                f"{file.path} holds a run of another problem: it has {name} "
                f"{_shown(stored[name])}, not {_shown(now)}. Give another path"
            )


def meaning(problem: Problem) -> dict[str, Any]:
    """Plain data, keyed by the words that a refusal uses for each part."""
    provider, names = problem.provider, problem.outputs.names
    if not isinstance(provider, Models):
        return _of_provider(provider, names)
    parts: dict[str, Any] = {"the models": [type(model).__name__ for model in provider.models]}
    for k, model in enumerate(provider.models):
        parts |= {f"in model {k} {key}": part for key, part in _of_provider(model, names).items()}
    return parts


def _of_provider(provider: Any, names: tuple[str, ...]) -> dict[str, Any]:
    commands, parts = commands_of(provider), dict[str, Any]()
    if isinstance(provider, Iterative):
        parts["steps"] = provider.steps
    if isinstance(provider, (MonteCarlo, QuasiMonteCarlo)):
        parts["common"] = provider.common
        read = commands[0].outputs if commands else ()
        for j, statistic in enumerate(provider._declared.statistics(names, len(names))):
            parts[f"for {names[j]!r} the statistic"] = _described(statistic, j, names[j], read)
    if isinstance(provider, QuasiMonteCarlo):
        inputs = provider._inputs._quantiles
        parts["a number of uncertain inputs of"] = len(inputs)
        for i, quantile in enumerate(inputs):
            quantiles = np.asarray(quantile(np.array(_SHARES)), dtype=float)
            parts[f"for uncertain input {i} a distribution with the quantiles"] = quantiles
    for command in commands:
        parts["inputs"] = list(command.inputs) if isinstance(provider, QuasiMonteCarlo) else []
        listed = command.values if isinstance(command, LevelCommand) else command.by_level
        parts["by_level"] = dict(listed)
    return parts


def _described(statistic: Statistic, j: int, name: str, read: tuple[str, ...]) -> str:
    """The same text however the statistic was written. `read` are a program's columns."""
    column = j if statistic.column == name else statistic.column
    if not isinstance(column, str):
        column = read[column] if column < len(read) else int(column)
    settings = [(field.name, getattr(statistic, field.name)) for field in fields(statistic)[1:]]
    words = [f"{key}={_plain(value)!r}" for key, value in settings if value is not None]
    return f"{type(statistic).__name__}({', '.join([repr(column), *words])})"


def _plain(value: Any) -> Any:
    return value if isinstance(value, str) else float(value)


def _same(stored: Any, now: Any) -> bool:
    if isinstance(now, np.ndarray):
        return np.shape(stored) == now.shape and np.allclose(stored, now, 0, _SAME * np.ptp(now))
    return bool(stored == now)


def _shown(part: Any) -> str:
    return ", ".join(f"{q:.7g}" for q in part) if isinstance(part, np.ndarray) else str(part)


def _holds_an_answer(file: Reader) -> bool:
    """An evaluation that worked, or a whole run of a comparison."""
    with closing(file.scan("evaluations")) as records, closing(file.scan("runs")) as runs:
        return any("answer" in record for record in records) or any(runs)
