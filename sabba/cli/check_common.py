"""What `sabba check` adds for a provider that samples: whether common random numbers would help."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import click
import numpy as np

from fidelity.box import Array
from fidelity.provider import Failure
from sabba.core.answers import Answer
from sabba.problem import Problem
from sabba.problem.region import Region

# Reported designs lie about this share of each variable's range apart.
_STEP = 0.08
# A box borrows from a design several such steps away, so under this correlation little is saved.
_HELPS = 0.95


def sharing(provider: Any) -> Any:
    """The same provider, on common random numbers."""
    shared = copy(provider)
    shared.common = True
    return shared


def compare_neighbours(
    problem: Problem, x: Array, run: Callable[[Array], Answer | Failure]
) -> None:
    """Print the correlation of each output's noise at `x` and nearby. `run` shares the numbers."""
    region, u = Region(problem), problem.variables.to_unit(x)[None]
    near = region.move(u, u + np.where(u > 0.5, -1, 1) * np.maximum(_STEP, region.least_step))
    if (near == u).all():
        return
    influences, provider = [], sharing(problem.provider)
    for design in (x, problem.variables.to_user(near[0])):
        if isinstance(answer := run(design), Failure):
            click.echo(f"Notice: common random numbers were not tried: {answer.reason}", err=True)
            return
        influences.append(provider.paired(answer.state, problem.outputs.names).influence)
    found = {
        name: float(np.corrcoef(a, b)[0, 1])
        for name, a, b in zip(problem.outputs.names, *influences, strict=True)
        if np.ptp(a) and np.ptp(b)
    }
    if found:
        click.echo("\nOn common random numbers, the correlation with a nearby design is:")
        width = max(map(len, found))
        for name, correlation in found.items():
            click.echo(f"  {name:<{width}}  {correlation:.2f}")
        click.echo(_advice(min(found.values())))


def _advice(least: float) -> str:
    if least >= _HELPS:
        return "common=True should help."
    return (
        "common=True is unlikely to help. It may once each source of randomness has a stream of "
        "its own, and draws the same numbers whatever the design."
    )
