"""The tables [simulator] and [fidelity] of a study file, turned into a provider."""

from __future__ import annotations

from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fidelity.discretized import Discretized
from fidelity.iterative import Iterative
from fidelity.monte_carlo import MonteCarlo
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.statistics import CVaR, Mean, Probability, Quantile, Statistic, Std
from sabba.checks import positive, suggestion
from sabba.cli.toml_ladder import ladder_from
from sabba.cli.toml_tables import choice, keyed, named, number, require_undotted
from sabba.external.command import Command
from sabba.problem.outputs import Outputs

_SIMULATOR_KEYS = (
    *("command", "stdin", "templates", "files", "output_file", "patterns"),
    *("fail_if", "timeout", "env", "folder"),
)
_FIDELITY_KEYS = {
    "exact": (),
    "monte-carlo": ("statistics", "exact", "ranges", "common"),
    "quasi-monte-carlo": ("inputs", "statistics", "exact", "common"),
    "iterative": ("restart", "residual", "exact", "settled", "max_steps", "steps"),
    "discretized": ("by_level", "order", "cost_growth", "exact", "max_level"),
    "models": ("cost", "by_level", "exact", "statistics", "ranges"),
}
_STATISTIC_KEYS = ("kind", "of", "q", "above", "below", "tail")
_STATISTICS = {kind.__name__.lower(): kind for kind in (Mean, Std, Quantile, Probability, CVaR)}


def simulator_from(
    simulator: Any, fidelity: Any, variables: tuple[str, ...], outputs: Outputs, home: Path
) -> Any:
    program = keyed(simulator, "[simulator]", _SIMULATOR_KEYS, ("command",))
    for key in program.keys() & {"templates", "files", "patterns", "env"}:
        require_undotted(program[key], f"{key} in [simulator]")
    kind, options = ("exact", {}) if fidelity is None else _kind(fidelity)
    columns = list(outputs.returned)
    if "statistics" in options:
        columns, options["statistics"] = _statistics(
            options["statistics"], outputs.names, outputs.recorded
        )
    for key in options.keys() & {"restart", "residual", "by_level"}:
        program[key] = options.pop(key)
    if kind == "models":
        told = {"variables": variables, "outputs": columns, "home": home}
        return ladder_from(program | told, options)
    inputs = named(options.pop("inputs", {}), "[fidelity.inputs]", ("distribution", "loc", "scale"))
    require_undotted(options.get("ranges"), "ranges in [fidelity]")
    command = Command(**program, variables=variables, outputs=columns, inputs=inputs, home=home)
    if kind == "monte-carlo":
        return MonteCarlo(command, vectorized=command.batched, **options)
    if kind == "quasi-monte-carlo":
        if not inputs:
            raise ValueError("quasi-monte-carlo needs the table [fidelity.inputs]")
        distributions = [_distribution(spec, f"input {name!r}") for name, spec in inputs.items()]
        return QuasiMonteCarlo(command, distributions, vectorized=command.batched, **options)
    if kind == "iterative":
        return Iterative(command, **options)
    if kind == "discretized":
        if "cost_growth" in options:
            options["cost"] = partial(pow, positive("cost_growth", options.pop("cost_growth")))
        return Discretized(command, **options)
    return command


def _kind(fidelity: Any) -> tuple[str, dict[str, Any]]:
    every = dict.fromkeys(key for keys in _FIDELITY_KEYS.values() for key in keys)
    options = keyed(fidelity, "[fidelity]", ("kind", *every))
    if "kind" not in options:
        raise ValueError(f"[fidelity] needs 'kind'; {suggestion('', _FIDELITY_KEYS)}")
    kind = choice(options.pop("kind"), "the kind in [fidelity]", _FIDELITY_KEYS)
    for key in options:
        if key not in _FIDELITY_KEYS[kind]:
            kinds = " or ".join(repr(k) for k, keys in _FIDELITY_KEYS.items() if key in keys)
            raise ValueError(f"{key!r} in [fidelity] belongs to the kind {kinds}, not {kind!r}")
    return kind, options


def _statistics(
    given: Any, outputs: tuple[str, ...], record: tuple[str, ...]
) -> tuple[list[str], list[Statistic]]:
    """The names to read from the program, and each output's statistic of one of them."""
    given = named(given, "[fidelity.statistics]", _STATISTIC_KEYS)
    for name in given:
        if name not in outputs:
            raise ValueError(
                f"[fidelity.statistics] has {name!r}, which is no objective or limit; "
                f"{suggestion(name, outputs)}"
            )
    specs = {name: _statistic(given.get(name, "mean"), name) for name in outputs}
    sources = [source for _, source, _ in specs.values()]
    columns = list(dict.fromkeys([*(name for name in outputs if name in sources), *sources]))
    columns = [*(name for name in columns if name not in record), *record]
    return columns, [kind(columns.index(of), **rest) for kind, of, rest in specs.values()]


def _statistic(spec: Any, name: str) -> tuple[Any, str, dict[str, Any]]:
    where = f"the statistic {name!r}"
    table = spec if isinstance(spec, dict) else {"kind": spec}
    table = keyed(table, where, _STATISTIC_KEYS)
    kind = _STATISTICS[choice(table.pop("kind", "mean"), f"the kind of {where}", _STATISTICS)]
    own = fields(kind)[1:]
    required = [field.name for field in own if field.default is MISSING]
    table = keyed(table, where, ("of", *(field.name for field in own)), required)
    if "tail" in table:
        table["tail"] = choice(table["tail"], f"the tail of {where}", ("upper", "lower"))
    return kind, str(table.pop("of", name)), table


def _distribution(spec: Any, where: str) -> Any:
    """A SciPy distribution, by its name and its own parameters."""
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)
    known = [name for name, value in vars(stats).items() if isinstance(value, families)]
    parameters = {key.lower(): value for key, value in named(spec, where).items()}
    if "distribution" not in parameters:
        raise ValueError(f'{where} needs a distribution from scipy.stats, such as "norm"')
    name = parameters.pop("distribution")
    name = "norm" if str(name).lower() in ("normal", "gaussian") else name
    family = getattr(stats, choice(name, f"the distribution of {where}", known))
    shapes = {shape.lower(): shape for shape in (family.shapes or "").replace(",", " ").split()}
    scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
    parameters = keyed(parameters, where, [*shapes, "loc", *scale], shapes)
    frozen = family(
        **{shapes.get(key, key): number(v, f"{key} of {where}") for key, v in parameters.items()}
    )
    with np.errstate(all="ignore"):
        if not np.isfinite(frozen.median()):
            raise ValueError(f"{where} has parameters that {family.name} does not allow")
    return frozen
