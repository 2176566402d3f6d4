"""What `sabba check` adds for a ladder: its declared costs and exact outputs, put to the test."""

from __future__ import annotations

from collections.abc import Sequence

import click
import numpy as np

from fidelity.models import Models
from fidelity.options import exact_mask
from sabba.core.answers import Answer

# A first call may load or compile, so one of fewer seconds than this is made again.
TIMED_AGAIN = 5.0
# A declared cost within this factor of the measured one hardly changes which model is run.
_ASTRAY = 3.0
# Shorter calls are mostly overhead, so their times say little of a model.
_TIMEABLE = 0.005
# An exact output may differ by this share, as programs print few digits.
_ROUNDING = 1e-6


def compare_models(
    ladder: Models, runs: Sequence[tuple[Answer, float]], outputs: tuple[str, ...]
) -> None:
    """Print what each model's answer and seconds say of the ladder's declarations."""
    table, notices = cost_table(ladder, runs)
    click.echo(f"\n{table}")
    for notice in notices:
        click.echo(f"Notice: {notice}", err=True)
    _require_same(ladder, [answer for answer, _ in runs], outputs)


def cost_table(ladder: Models, runs: Sequence[tuple[Answer, float]]) -> tuple[str, list[str]]:
    """Declared costs beside those that the seconds imply, and a notice where they part."""
    rates = np.array([seconds / answer.cost for answer, seconds in runs])
    labels = [ladder.label(k) for k in range(len(runs))]
    width, notices = max(map(len, labels)), []
    lines = [f"  {'Cost':<{width}}  declared  measured"]
    for label, cost, factor in zip(labels, ladder.costs, rates / rates[-1], strict=True):
        lines.append(f"  {label:<{width}}  {cost:>8g}  {cost * factor:>8.3g}")
        if runs[-1][1] >= _TIMEABLE and not 1 / _ASTRAY <= factor <= _ASTRAY:
            notices.append(
                f"Beside the last model, {label} took the time of a cost of {cost * factor:.3g}, "
                f"not {cost:g}. Models are chosen by their declared costs; correct `cost` if time "
                "is what you pay."
            )
    return "\n".join(lines), notices


def _require_same(ladder: Models, answers: Sequence[Answer], outputs: tuple[str, ...]) -> None:
    """Raise if an output that is declared exact differs between models."""
    truth = answers[-1].center
    for j in np.flatnonzero(exact_mask(ladder.exact, outputs, len(outputs))):
        for k, answer in enumerate(answers):
            if abs(answer.center[j] - truth[j]) > _ROUNDING * abs(truth[j]):
                raise ValueError(
                    f"output {outputs[j]!r} is declared exact, but differs between "
                    f"{ladder.label(k)} and the last model; take it out of `exact`"
                )
