"""Whether a problem's programs can be told its designs, checked before any of them runs."""

from __future__ import annotations

import warnings

import numpy as np

from sabba.external.command import Command, check_order, commands_of
from sabba.external.template import written
from sabba.problem import Problem
from sabba.problem.choice import Choice
from sabba.problem.variables import Continuous, Integer, Log, Spec

# With fewer distinct values than this, a real variable's outputs are steps, not a smooth function.
_FEWEST_VALUES = 100
# A range is tried at this many values, and an integer's at as many neighbours near each end too.
_TRIED = 1000


def check_programs(problem: Problem) -> list[str]:
    """Raise for names out of order or a format that hides a variable; warn of a coarse format."""
    check_order(problem.provider, problem.variables.names, problem.outputs.returned)
    notices = [
        notice
        for command in commands_of(problem.provider)
        for name, variable in zip(command.variables, problem.variables.specs, strict=False)
        if (notice := _coarseness(command, name, variable))
    ]
    notices = list(dict.fromkeys(notices))
    for notice in notices:
        warnings.warn(notice, RuntimeWarning, stacklevel=3)
    return notices


def _coarseness(command: Command, name: str, variable: Spec) -> str:
    """A variable that is written in full anywhere, say beside a rounded title, is in order."""
    formats = sorted(spec for used, spec in command.formats if used == name)
    if isinstance(variable, Choice):
        return _merged_values(name, variable, formats)
    if "" in formats or not 0 < variable.high - variable.low < np.inf:
        return ""
    values = _values(variable)
    count = len({tuple(_unsigned(written(value, spec)) for spec in formats) for value in values})
    finding = (
        f"{{{{{name}:{formats[0]}}}}} writes the values from {variable.low:g} to {variable.high:g}"
    )
    advice = f"give it more digits, or write {{{{{name}}}}}"
    if count == 1:
        raise ValueError(f"{finding} all as {written(values[-1], formats[0]).strip()!r}; {advice}")
    if isinstance(variable, Integer):
        return f"{finding} so that some are merged; {advice}." if count < len(values) else ""
    if count < min(_FEWEST_VALUES, len(values)):
        return f"{finding} as only {count} distinct ones; {advice}."
    return ""


def _merged_values(name: str, choice: Choice, formats: list[str]) -> str:
    if "" in formats:
        return ""
    field, advice = f"{{{{{name}:{formats[0]}}}}}", f"write {{{{{name}}}}}"
    if all(isinstance(value, str) for value in choice.values):
        raise ValueError(f"{field} formats a number, but the values are texts; {advice}")
    texts = {tuple(written(value, spec).strip() for spec in formats) for value in choice.values}
    finding = f"{field} writes the {len(choice.values)} values of {name!r}"
    if len(texts) == 1 < len(choice.values):
        raise ValueError(f"{finding} all as {texts.pop()[0]!r}; give it more digits, or {advice}")
    if len(texts) < len(choice.values):
        return f"{finding} so that some are merged; give it more digits, or {advice}."
    return ""


def _values(variable: Continuous) -> list[float]:
    low, high = variable.low, variable.high
    values = (np.geomspace if isinstance(variable, Log) else np.linspace)(low, high, _TRIED)
    if isinstance(variable, Integer):
        steps = np.arange(_TRIED)
        values = np.clip(np.r_[values.round(), low + steps, high - steps], low, high)
    return np.unique(values).tolist()


def _unsigned(text: str) -> str:
    """A program reads -0.00 as 0.00."""
    return text.strip() if set(text) & set("123456789") else "0"
