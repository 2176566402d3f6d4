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
from sabba.problem.choice import Choice
from sabba.problem.outputs import Outputs
from sabba.problem.variables import KINDS, Spec, Variables

_REQUIRED = ("variables", "objectives", "simulator")
_OPTIONAL = ("limits", "constraints", "fidelity", "run", "record")
_VARIABLE_KEYS = ("low", "high", "kind", "choices", "ordered")
# [run] takes every option that can be written as data.
_RUN_KEYS = [field.name for field in fields(Options) if field.name not in ("executor", "callback")]
_STRATEGY_WORDS = {"name": SWITCHES, "scale": SCALES, "surrogate": SURROGATES}


def study_from(document: dict[str, Any], home: Path) -> tuple[Problem, dict[str, Any]]:
    """Paths in the study start from `home`, the folder of its file."""
    require_usable_numbers(document)
    tables = keyed(document, "the study", _REQUIRED + _OPTIONAL, _REQUIRED)
    _require_record_at_top(tables)
    variables = {
        name: _variable(spec, f"variable {name!r}")
        for name, spec in named(tables["variables"], "[variables]", _VARIABLE_KEYS).items()
    }
    objectives = named(tables["objectives"], "[objectives]")
    limits = {
        name: _ends(keyed(pair(spec, f"limit {name!r}"), f"limit {name!r}", ("low", "high")), name)
        for name, spec in named(tables.get("limits", {}), "[limits]", ("low", "high")).items()
    }
    record, checked = tables.get("record"), Variables(variables)
    names, outputs = checked.names, Outputs(objectives, limits, record)
    texts = [names[j] for j, listed in checked.choices.items() if not listed.numeric]
    simulator = simulator_from(tables["simulator"], tables.get("fidelity"), names, outputs, home)
    listed = tables.get("constraints", [])
    constraints = [
        _constraint(c, names, texts) for c in (listed if isinstance(listed, list) else [listed])
    ]
    problem = Problem(
        simulator,
        variables,
        objectives,
        limits=limits,
        record=record,
        named=bool(texts),
        constraints=constraints,
    )
    return problem, _options(tables.get("run", {}), home)


def _require_record_at_top(tables: dict[str, Any]) -> None:
    """TOML puts a line into the table above it."""
    for where, table in tables.items():
        listed = table.get("record") if isinstance(table, dict) else None
        if isinstance(listed, list) and all(isinstance(name, str) for name in listed):
            raise ValueError(f"record is in [{where}]; move it to the top, above the first table")


def _variable(spec: Any, where: str) -> Spec:
    if isinstance(spec, dict) and "choices" in keyed(spec, where, _VARIABLE_KEYS):
        table = keyed(spec, where, ("choices", "ordered"))
        try:
            return Choice(table["choices"], table.get("ordered"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{where}: {error}") from None
    if isinstance(spec, list) and (len(spec) > 2 or any(type(v) in (str, bool) for v in spec)):
        raise ValueError(
            f"{where} must be [low, high], without quotes or a unit; got {spec!r:.200}. For one "
            "of a list of values, write { choices = [...] }"
        )
    if isinstance(spec, (int, float)):
        spec = [spec, spec]
    table = keyed(pair(spec, where), where, ("low", "high", "kind"), ("low", "high"))
    kind = choice(table.get("kind", "continuous"), f"the kind of {where}", KINDS)
    return KINDS[kind](*(number(table[end], f"{end} of {where}") for end in ("low", "high")))


def _ends(table: dict[str, Any], name: str) -> tuple[float, float]:
    low = number(table.get("low", -np.inf), f"low of {name!r}")
    return low, number(table.get("high", np.inf), f"high of {name!r}")


def _constraint(spec: Any, names: tuple[str, ...], texts: list[str]) -> LinearConstraint:
    table = keyed(spec, "[[constraints]]", ("weights", "low", "high"), ("weights",))
    weights = named(table["weights"], "a constraint's weights")
    for name in weights:
        if name not in names:
            raise ValueError(
                f"a constraint weighs {name!r}, no variable; {suggestion(name, names)}"
            )
        if name in texts:
            raise ValueError(f"a constraint weighs {name!r}, whose values are not numbers")
    low, high = _ends(table, "constraints")
    if not low <= high or np.isinf([low, high]).all():
        raise ValueError("a constraint needs low, high or both, with low at most high")
    row = [number(weights.get(name, 0), f"the weight of {name!r}") for name in names]
    return LinearConstraint([row], low, high)


def _options(given: Any, home: Path) -> dict[str, Any]:
    options = keyed(given, "[run]", _RUN_KEYS)
    for key in options.keys() & {"rtol", "atol", "margins"}:
        require_undotted(options[key], f"{key} in [run]")
    for key in options.keys() & {"path", "data"}:
        options[key] = arguments.path(key, options[key], home)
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
