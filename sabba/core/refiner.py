"""The recursive refiner: fidelity goes only to boxes that may be optimal.

This is the inner loop of Rivier and Congedo's Algorithms 2 and 4, with limits. Dominance is judged
on the boxes as they now stand, so a design dropped on a box that proved wrong comes back.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fidelity.dominance import dominated_by
from sabba.core.archive import Archive
from sabba.core.loop import Termination
from sabba.problem.outputs import Outputs
from sabba.problem.variables import Variables
from sabba.result import Status


def survivors(archive: Archive, outputs: Outputs, rows: Indices | slice = slice(None)) -> Mask:
    """Mark the `rows` that are not surely infeasible, and that no surely feasible box dominates."""
    m, alive = outputs.m, ~archive.failed
    feasible = alive.copy()
    if outputs.limited:
        excess = outputs.excess(archive.boxes())
        alive &= (excess.lower <= 0).all(axis=1)
        feasible &= (excess.upper <= 0).all(axis=1)
    best = (archive.center[rows] - archive.error[rows])[:, :m]
    worst = (archive.center + archive.error)[:, :m]
    return alive[rows] & ~dominated_by(best, worst if feasible.all() else worst[feasible])


def targets(
    archive: Archive, outputs: Outputs, rows: Indices, refine: Array, margins: Array
) -> Array:
    """(rows, outputs): s2 for the objectives, and half its margin for each undecided limit.

    A design exactly on its limit is never decided, so refinement must stop somewhere; at half the
    margin, every design that meets the limit by the margin is surely feasible.
    """
    wanted = np.full((len(rows), len(outputs)), np.inf)
    wanted[:, : outputs.m] = refine
    if outputs.limited:
        excess = outputs.excess(archive.boxes(rows))
        undecided = (excess.lower <= 0) & (excess.upper > 0)
        wanted[:, outputs.m :] = np.where(undecided, margins / 2, np.inf)
    return wanted


def unrefined(archive: Archive, rows: Indices, wanted: Array) -> tuple[Indices, Array, Array]:
    """The rows whose error is above what is wanted and can still shrink, the widest first.

    Returns them with their targets, and how many times its target the error of each is.
    """
    error = archive.error[rows]
    above = error > wanted
    if above.any():
        above &= ~archive.stalled(rows)
    ratios = np.divide(error, wanted, out=np.zeros_like(wanted), where=above)
    ratio = ratios.max(axis=1)
    short = np.flatnonzero(ratio)
    order = short[np.argsort(-ratio[short], kind="stable")]
    return rows[order], wanted[order], ratio[order]


def stalled_termination(
    archive: Archive, outputs: Outputs, rows: Indices, wanted: Array
) -> Termination:
    """Name the output that stayed furthest above what was wanted of `rows`."""
    with np.errstate(invalid="ignore"):
        ratio = np.nan_to_num(archive.error[rows] / wanted, nan=0.0, posinf=np.inf)
    j = int(np.argmax((ratio > 1).sum(axis=0) + 0.5 * (ratio.max(axis=0) == ratio.max())))
    error = np.median(archive.error[rows, j][ratio[:, j] > 1])
    reached = f"stopped shrinking at about {error:.3g}" if np.isfinite(error) else "got no bound"
    return Termination(
        Status.STALLED,
        f"The error of {outputs.names[j]!r} {reached}, and "
        f"{np.broadcast_to(wanted, ratio.shape)[:, j].min():.3g} is needed for its tolerance. "
        "Check that this output converges as fidelity rises, or loosen the tolerance.",
    )


def infeasible_termination(
    outputs: Outputs, variables: Variables, x: Array, values: Array
) -> Termination:
    """Name the least violating of the designs `x`, whose outputs are `values`."""
    excess = outputs.excess(Box(values)).center
    spread = np.ptp(excess, axis=0)
    best = int(np.argmin((excess / np.where(spread > 0, spread, 1.0)).max(axis=1)))
    texts = zip(variables.names, variables.texts(x[best]), strict=True)
    design = ", ".join(f"{name}={text}" for name, text in texts)
    limits = ", ".join(
        f"{name}={values[best, outputs.m + j]:.4g} "
        f"(limit {outputs.low[j]:g} to {outputs.high[j]:g})"
        for j, name in enumerate(outputs.limited)
    )
    return Termination(
        Status.INFEASIBLE,
        f"No design surely meets the limits. The least violating is {design}, with {limits}. "
        "Loosen the limits or widen the variables' bounds.",
    )
