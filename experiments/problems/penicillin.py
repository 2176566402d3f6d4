"""A fed-batch fermentation (Liang and Lai, 2021), with the constants of BoTorch's `Penicillin`.

It is stepped by the hour until the tank is full, the glucose is gone or the yield stops rising.
So all three outputs jump. The best yields lie in a thin region of low feed and high biomass, where
the steps are chaotic: there, rounding can change a design's outputs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array

# Volume, biomass, temperature, glucose, feed rate, feed concentration and pH.
BOUNDS = [(60, 120), (0.05, 18), (293, 303), (0.05, 18), (0.01, 0.5), (500, 700), (5, 6.5)]
_HOURS = 2500
# Plain floats are faster than arrays for so few designs.
_FEW = 24


def penicillin(x: Array) -> Array:
    """The negated yield, the carbon dioxide and the hours, of designs (..., 7)."""
    volume, biomass, heat, glucose, feed, strength, ph = x.reshape(-1, 7).T
    acid, energy = 10.0**-ph, 1.9872 * heat
    growth = 0.092 / (1 + 1e-10 / acid + acid / 7e-5)
    growth = growth * (7e3 * np.exp(-5100 / energy) - 1e33 * np.exp(-50000 / energy))
    evaporation, none = 2.5e-4 * np.expm1((373 - heat) / 20), np.zeros(len(heat))
    states = np.array([none, none, volume, biomass, glucose, feed, strength, growth, evaporation])
    found, running, hour = np.empty((len(heat), 3)), np.arange(len(heat)), 0
    while len(running) > _FEW:
        hour += 1
        changed, ended = _step(hour, *states)
        states[:5] = changed
        if ended.any():
            found[running[ended], :2], found[running[ended], 2] = states[:2, ended].T, hour
            states, running = states[:, ~ended], running[~ended]
    for row, state in zip(running, states.T.tolist(), strict=True):
        last, ended = hour, False
        while not ended:
            last += 1
            state[:5], ended = _step(last, *state)
        found[row] = *state[:2], last
    return (found * [-1, 1, 1]).reshape(*x.shape[:-1], 3)


def _step(hour: int, *state: Any) -> tuple[tuple[Any, ...], Any]:
    product, gas, volume, biomass, glucose, feed, strength, growth, evaporation = state
    inflow = feed - volume * evaporation
    dilution = inflow / volume
    growing = growth * glucose / (0.15 * biomass + glucose)
    making = 0.005 * glucose / (0.0002 + glucose + glucose * glucose / 0.1)
    grown = (growing - dilution) * biomass
    made = making * biomass - (0.04 + dilution) * product
    eaten = (growing / 0.45 + making / 0.9 + 0.014) * biomass
    glucose = glucose - eaten + feed * strength / volume - glucose * dilution
    gas, volume = gas + 0.143 * grown + 4e-7 * biomass + 1e-4, volume + inflow
    ended = (volume > 180) | (glucose < 0) | (made < 1e-11) | (hour == _HOURS)
    return (product + made, gas, volume, biomass + grown, glucose), ended
