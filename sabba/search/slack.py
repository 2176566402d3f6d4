"""How the two tolerances that the promise allows are shared out. All lengths are in tolerances.

The band may be 2 high, and a reported design may trail a Pareto point by 2.

    The band       2 = UNSEEN + the surrogate's errors on both sides + what is left, as padding
    The coverage   2 = UNSEEN + RESERVE + the spacing of the reported designs

The surrogate's errors are a product of three factors: the deviations that `confidence` asks for
(`sabba.core.modeller`), the widening from tests and held-out misses (`surrogates.calibration` and
`surrogates.posterior`), and on the low side the allowance at cusps, creases and rival basins
(`sabba.search.optima`).
"""

from fronts.band import HEIGHT

# By objective count: how much better the surrogate may be between and beyond the candidates.
UNSEEN = {1: 0.05, 2: 0.08, 3: 0.15, 4: 0.25, 5: 0.25, 6: 0.25}
# Left for the surrogate's error when designs are placed. With less, search costs more than the
# designs saved.
RESERVE = 0.6
# Where a budget has loosened the tolerance by up to the first number, the reserve grows to the
# second. More designs then lie nearer to the whole front, at the price of wider boxes.
ON_A_BUDGET = 1.5, 0.9
# Search aims this far inside what is needed, since the means move as data come in. It is no share.
OVERSHOOT = 0.1


def allowed(m: int) -> float:
    """The most by which a candidate's best corner may beat the band, or a design that covers it."""
    return HEIGHT - UNSEEN[m]
