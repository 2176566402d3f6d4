"""A first look at an exact function: where to start, how large its rows are, how it rounds."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import ndtri

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.exact.model import Model

# Probes for each start of a search, and how many times more are tried if nearly all fail.
_PROBES_A_START = 8
_ROUNDS = 16
# Rounding is measured by differences of this order, over designs so close that the smooth part of
# the function has vanished from them (Moré and Wild's ECnoise). Wider spacings serve outputs that
# are rounded so coarsely that they do not change.
_ORDER = 4
_SPACINGS = (1e-6, 1e-4, 3e-3)
# The step, and the relative mismatch beyond doubt, when the user's gradient is checked.
_CHECK_STEP = 1e-5
_MISMATCH = 0.05
# The steps of a close look at a design, down to about the shortest that SLSQP can resolve.
_CLOSE = (1e-4, 1e-5, 1e-6)


def survey(model: Model, starts: int, rng: np.random.Generator) -> dict[str, Any]:
    """Probes as "designs" and "rows", and each output's "noise". Empty if no probe has values."""
    # scipy.stats is slow to import, and every worker imports this module.
    from scipy.stats import qmc

    count = 2 ** math.ceil(math.log2(_PROBES_A_START * starts))
    sobol = qmc.Sobol(model.dimension, seed=rng)
    designs, rows = [], []
    for _ in range(_ROUNDS):
        for u in scatter(model, sobol.random(count)):
            if (probed := _probe(model, u)) is not None:
                designs.append(probed[0])
                rows.append(probed[1])
        if len(rows) >= count // 4:
            break
    if not rows:
        return {}
    # Three designs each, since one may sit at a kink or a jump.
    inner = [np.clip(u, model.lower + 0.02, model.upper - 0.02) for u in designs[:3]]
    noise = np.sort([_noise(model, u, rng) for u in inner], axis=0)[(len(inner) - 1) // 2]
    if model.problem.gradient is not None:
        _check_gradient(model, inner, noise, rng)
    return {
        "designs": np.array(designs).tolist(),
        "rows": np.array(rows).tolist(),
        "noise": noise.tolist(),
    }


def close_up(model: Model, u: Array, rng: np.random.Generator) -> dict[str, Any]:
    """Each objective's "noise" at `u`, and the "spread" of a parabola that curves as it does there.

    Steep walls far from a minimum inflate both figures of the survey.
    """
    here, spreads = model.objectives(u), np.zeros((len(_CLOSE), model.m))
    directions = rng.uniform(0.5, 1, (3, len(u))) * rng.choice([-1, 1], (3, len(u)))
    for i, step in enumerate(_CLOSE):
        for near in u + step * np.vstack([directions, -directions]):
            with suppress(SimulationError):
                spreads[i] = np.maximum(spreads[i], np.abs(model.objectives(near) - here) / step**2)
    # A step that changes nothing says nothing: the output is level there, or rounded.
    spread = np.where(spreads > 0, spreads, spreads.max(axis=0)).min(axis=0)
    return {"spread": spread.tolist(), "noise": _noise(model, u, rng)[: model.m].tolist()}


def scatter(model: Model, shares: Array) -> Array:
    """Designs from points of the unit cube. An open side gets sizes from 0.1 to about 100."""
    lower, upper = model.lower, model.upper
    wide = np.sinh(1.5 * ndtri(np.clip(shares, 1e-6, 1 - 1e-6)))
    open_ended = np.where(np.isfinite(lower), lower + np.abs(wide), upper - np.abs(wide))
    open_ended = np.where(np.isfinite(lower) | np.isfinite(upper), open_ended, wide)
    return np.where(np.isfinite(upper - lower), shares, open_ended)


def sizes(rows: Array) -> Array:
    """How much each row varies, without regard to a few extreme designs."""
    quartiles = np.subtract(*np.percentile(rows, [75, 25], axis=0))
    whole, size = np.ptp(rows, axis=0), np.abs(rows).max(axis=0)
    typical = np.abs(np.median(rows, axis=0))
    spread = np.where(quartiles > 1e-12 * typical, 2 * quartiles, whole)
    return np.where(spread > 1e-12 * typical, spread, np.where(size > 0, size, 1.0))


def _probe(model: Model, u: Array) -> tuple[Array, Array] | None:
    try:
        return u, model.rows(u)
    except SimulationError:
        pass
    try:
        # A function is often undefined just where its constraints are broken.
        u = model.restore(u)
        return u, model.rows(u)
    except SimulationError:
        return None


def _noise(model: Model, u: Array, rng: np.random.Generator) -> Array:
    count = len(model.problem.outputs)
    direction = rng.uniform(0.5, 1, len(u)) * rng.choice([-1, 1], len(u))
    noise, unknown = np.zeros(count), np.ones(count, dtype=bool)
    for spacing in _SPACINGS:
        try:
            line = np.array([model.rows(u + k * spacing * direction)[:count] for k in range(-3, 4)])
        except SimulationError:
            break
        changes = unknown & np.diff(line, axis=0).any(axis=0)
        squares = np.mean(np.diff(line, _ORDER, axis=0) ** 2, axis=0)
        noise[changes] = np.sqrt(squares / math.comb(2 * _ORDER, _ORDER))[changes]
        unknown &= ~changes
        if not unknown.any():
            break
    return noise


def _check_gradient(
    model: Model, designs: list[Array], noise: Array, rng: np.random.Generator
) -> None:
    """Raise if the user's gradient is wrong at every design: it would give a false front."""
    names, wrong = model.problem.outputs.names, []
    for u in designs:
        step = _CHECK_STEP * rng.uniform(-1, 1, len(u))
        try:
            given = 2 * model.jacobian(u)[: len(names)] @ step
            measured = (model.rows(u + step) - model.rows(u - step))[: len(names)]
        except SimulationError:
            continue
        allowed = _MISMATCH * np.maximum(np.abs(given), np.abs(measured)) + 10 * noise
        wrong.append(np.abs(given - measured) > allowed)
    if len(wrong) > 1 and (always := np.all(wrong, axis=0)).any():
        raise ValueError(
            f"gradient disagrees with finite differences of {names[int(always.argmax())]!r}; it "
            "must give the derivatives of the outputs as the function returns them, a row for "
            "each. Correct it, or leave it out"
        )
