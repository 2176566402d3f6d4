"""The [fidelity] of kind "models" in a study file: one program as a ladder."""

from __future__ import annotations

from typing import Any

from fidelity.models import Models
from fidelity.monte_carlo import MonteCarlo
from sabba.cli.toml_tables import named, number
from sabba.external.ladder import level_commands


def ladder_from(program: dict[str, Any], options: dict[str, Any]) -> Models:
    """`program` has the arguments of a `Command`. If it is told a seed, every model is sampled."""
    cost, exact = options.pop("cost", None), options.pop("exact", None)
    if not isinstance(cost, list) or len(cost) < 2:
        raise ValueError(
            "the kind 'models' needs a cost for each of two or more models, cheapest first, such "
            "as cost = [1, 11, 120]" + ("" if cost is None else f"; got {cost!r}")
        )
    costs = [number(each, "each cost in [fidelity]") for each in cost]
    by_level = named(program.pop("by_level", {}), "by_level")
    commands = level_commands(len(costs), by_level, **program)
    if commands[0].seeded:
        sampled = [MonteCarlo(c, vectorized=c.batched, exact=exact, **options) for c in commands]
        return Models(sampled, cost=costs, exact=exact)
    for key in options:
        raise ValueError(f"{key!r} in [fidelity] is for a stochastic program; tell it {{{{seed}}}}")
    return Models(commands, cost=costs, exact=exact)
