"""The tables of a TOML study file, turned into a problem and options."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from sabba.checks import suggestion
from sabba.cli.toml_simulator import simulator_from
from sabba.cli.toml_tables import (
    choice,
    keyed,
    named,
    number,
    pair,
    require_undotted,
    require_usable_numbers,
)
from sabba.core.optimizer_protocol import NAMES
from sabba.core.options import Options
from sabba.core.strategy import SCALES, SURROGATES, SWITCHES, Strategy
from sabba.external import arguments
from sabba.problem import Problem
from sabba.problem.outputs import Outputs
from sabba.problem.variables import KINDS, Continuous, Variables

_REQUIRED = ("variables", "objectives", "simulator")
_OPTIONAL = ("limits", "constraints", "fidelity", "run")
# [run] takes every option that can be written as data.
_RUN_KEYS = [field.name for field in fields(Options) if field.name not in ("executor", "callback")]
_STRATEGY_WORDS = {"name": SWITCHES, "scale": SCALES, "surrogate": SURROGATES}


def study_from(document: dict[str, Any], home: Path) -> tuple[Problem, dict[str, Any]]:
    """Paths in the study start from `home`, the folder of its file."""
    require_usable_numbers(document)
    tables = keyed(document, "the study", _REQUIRED + _OPTIONAL, _REQUIRED)
    variables = {
        name: _variable(spec, f"variable {name!r}")
        for name, spec in named(tables["variables"], "[variables]", ("low", "high", "kind")).items()
    }
    objectives = named(tables["objectives"], "[objectives]")
    limits = {
        name: _ends(keyed(pair(spec, f"limit {name!r}"), f"limit {name!r}", ("low", "high")), name)
        for name, spec in named(tables.get("limits", {}), "[limits]", ("low", "high")).items()
    }
    names, outputs = Variables(variables).names, Outputs(objectives, limits).names
    simulator = simulator_from(tables["simulator"], tables.get("fidelity"), names, outputs, home)
    listed = tables.get("constraints", [])
    constraints = [
        _constraint(c, names) for c in (listed if isinstance(listed, list) else [listed])
    ]
    problem = Problem(simulator, variables, objectives, limits=limits, constraints=constraints)
    return problem, _options(tables.get("run", {}), home)


def _variable(spec: Any, where: str) -> Continuous:
    if isinstance(spec, (int, float)):
        spec = [spec, spec]
    table = keyed(pair(spec, where), where, ("low", "high", "kind"), ("low", "high"))
    kind = choice(table.get("kind", "continuous"), f"the kind of {where}", KINDS)
    return KINDS[kind](*(number(table[end], f"{end} of {where}") for end in ("low", "high")))


def _ends(table: dict[str, Any], name: str) -> tuple[float, float]:
    low = number(table.get("low", -np.inf), f"low of {name!r}")
    return low, number(table.get("high", np.inf), f"high of {name!r}")


def _constraint(spec: Any, names: tuple[str, ...]) -> LinearConstraint:
    table = keyed(spec, "[[constraints]]", ("weights", "low", "high"), ("weights",))
    weights = named(table["weights"], "a constraint's weights")
    for name in weights:
        if name not in names:
            raise ValueError(
                f"a constraint weighs {name!r}, no variable; {suggestion(name, names)}"
            )
    low, high = _ends(table, "constraints")
    if not low <= high or np.isinf([low, high]).all():
        raise ValueError("a constraint needs low, high or both, with low at most high")
    row = [number(weights.get(name, 0), f"the weight of {name!r}") for name in names]
    return LinearConstraint([row], low, high)


def _options(given: Any, home: Path) -> dict[str, Any]:
    options = keyed(given, "[run]", _RUN_KEYS)
    for key in options.keys() & {"rtol", "atol", "margins"}:
        require_undotted(options[key], f"{key} in [run]")
    if "path" in options:
        options["path"] = arguments.path("path", options["path"], home)
    if "optimizer" in options:
        options["optimizer"] = choice(options["optimizer"], "optimizer", NAMES)
    if "strategy" in options:
        spec = options["strategy"]
        table = spec if isinstance(spec, dict) else {"name": spec}
        table = keyed(table, "[run.strategy]", [field.name for field in fields(Strategy)])
        for key in table.keys() & _STRATEGY_WORDS.keys():
            table[key] = choice(table[key], f"the strategy's {key}", _STRATEGY_WORDS[key])
        options["strategy"] = Strategy(**table)
    return options
