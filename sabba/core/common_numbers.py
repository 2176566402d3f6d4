"""Common random numbers in a study: which rows share streams, and what follows from that.

Designs share the first set of streams. Each round of confirmations shares a new one, so that no
luck for which a design was picked can enter its box. A probe that no partner helps gets its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from fidelity.pairing import Paired
from sabba.core.loop import COMMON, Context
from surrogates.shared_noise import SharedNoise

# A box borrows from at most this many designs.
_CONTROLS = 2
# The covariance is dense. Past this many rows, shared noise counts as a bias instead.
_MOST_ROWS = 1500


def in_use(context: Context) -> bool:
    provider = context.problem.provider
    return getattr(provider, "common", False) is True and hasattr(provider, "paired")


def renew(context: Context, rows: list[int]) -> None:
    """Give these rows, which have not run yet, a new set of streams to share."""
    if in_use(context):
        context.archive.set(np.array(rows), streams=context.archive.streams.max(initial=0) + 1)


def seed(context: Context, row: int, *, apart: tuple[int, ...] = ()) -> tuple[int, ...]:
    """A row's `Request.common`. It is the row's own if set `apart`, or if a wrapper hides from the
    study that numbers are shared."""
    shared = in_use(context) and not apart
    key = (0, int(context.archive.streams[row])) if shared else (1, row, *apart)
    return tuple(context.rng(COMMON, *key).integers(2**63, size=2).tolist())


def controls(context: Context, row: int) -> tuple[object, ...]:
    """The states of the nearest controls in a confirmation's round."""
    archive = context.archive
    if not (archive.streams[row] and archive.alpha[row]):
        return ()
    alike = (archive.streams == archive.streams[row]) & archive.bounded() & ~archive.borrowed
    rows = np.flatnonzero(alike & archive.control)
    rows = rows[np.argsort(np.linalg.norm(archive.u[rows] - archive.u[row], axis=1))]
    states = (archive.states.get(i) for i in rows.tolist() if i != row)
    return tuple(state for state in states if isinstance(state, dict))[:_CONTROLS]


def shared_noise(context: Context, rows: Indices) -> SharedNoise | None:
    """That of the archive's `rows`, if any of them ran on common numbers."""
    if not in_use(context):
        return None
    archive, found = context.archive, paired(context, rows)
    return SharedNoise.fitted(archive.u[rows], archive.streams[rows], found) if any(found) else None


def paired(context: Context, rows: Indices) -> list[Paired | None]:
    """What each row's own replications gave, if it has any."""
    archive, problem = context.archive, context.problem
    provider: Any = problem.provider
    states = (None if archive.borrowed[row] else archive.states.get(row) for row in rows.tolist())
    return [
        provider.paired(state, problem.outputs.names) if isinstance(state, dict) else None
        for state in states
    ]


def estimates(
    context: Context, shared: SharedNoise, center: Array, variance: Array
) -> tuple[Array, Array, Array | None]:
    """The rows' centres and variances for the surrogate, and their covariance unless they are many.

    A box that has borrowed is put back to its own value, since all rows borrow here in one way.
    """
    signs = context.problem.outputs.signs
    center = np.array(
        [c if p is None else p.value * signs for c, p in zip(center, shared.paired, strict=True)]
    )
    if len(center) > _MOST_ROWS:
        return center, variance, None
    shifts, covariance = shared.estimates(variance)
    return center + shifts * signs, np.einsum("jii->ij", covariance).copy(), covariance
