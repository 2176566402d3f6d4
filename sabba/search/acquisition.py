"""Choose the next designs to simulate, and how accurately.

Each choice takes the candidate that breaks the promise by most, and then imagines its measurement:
the means stay, and the errors shrink as the surrogate's covariance says they will. Measurements
that are due anyway are imagined first, so that search pays only for what they will leave open.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fronts.band import epsilons
from sabba.core.targets import FEWEST_REPLICATIONS
from sabba.search.candidate_search import niche_best
from sabba.search.candidates import Predictor
from sabba.search.coverage import Coverage, shortfall_bounds
from sabba.search.outlook import REPORTABLE, UNDECIDABLE, Outlook, classify

# A measurement aims to shrink the error at its design by this factor: a third of the variance.
_SHRINK = 3**-0.5
# ... or, if less is needed, by the breach and this much more, in tolerances.
_OVERSHOOT = 0.1
# No search measurement is made finer than this, in tolerances and in margins. Neighbours together
# can still know a design better.
_FINEST_OBJECTIVE, _FINEST_LIMIT = 0.9, 0.4
# A solver's bias does not average out over neighbours, so each must be finer by this factor.
_UNAVERAGED = 0.35
# Past its batch, a wave takes only breaches of at least this share of the worst.
_WORTH = 0.35
# A design nearly breaches if it would with an error this share larger.
_NEARLY = 0.3
# The breaches that a wave works with, and the random designs from which they might be mended.
_WORKING_SET, _VANTAGE = 240, 60
# A breach under this many tolerances is mended from the design that helps this many of them most.
_LEVERAGE_BELOW, _WEIGHED = 3.0, 60
# The breach of a candidate while no design is surely feasible.
_NO_FRONT = 1e6


@dataclass(frozen=True, eq=False)
class Probe:
    """Measure a candidate to a half-width of `target` (outputs,), or with `effort` replications."""

    candidate: int
    target: Array
    effort: float | None


@dataclass(frozen=True, eq=False)
class _State:
    """Per candidate: its breach, the design it is compared with, whether that is a pick which fails
    to cover it (or else the pessimistic front), and the limits that it leaves open."""

    breach: Array
    partner: Indices
    uncovered: Mask
    open_limits: Mask


def _root(variance: Array) -> Array:
    return np.sqrt(np.maximum(variance, 0))


class BatchAcquisition:
    """A working set of candidates whose errors shrink as measurements are imagined.

    Errors are in tolerances and margins. `coverage` holds the measured and the planned designs;
    without it only the curve counts. With `narrow`, only boxes well within tolerance form the
    pessimistic front, as they are to be reported themselves. Probes narrow the band by `haste`
    tolerances more than is needed.
    """

    def __init__(
        self,
        outlook: Outlook,
        predictor: Predictor,
        coverage: Coverage | None,
        rng: np.random.Generator,
        *,
        narrow: bool = False,
        haste: float = 0.0,
    ) -> None:
        self._outlook, self._m, self._narrow = outlook, outlook.m, narrow
        picks = np.empty(0, dtype=np.intp) if coverage is None else coverage.picks
        rows = _breaches(outlook, coverage, rng, narrow, haste)
        if len(rows) and predictor.evidence.noise is not None:
            hope = outlook.promise + _NEARLY * outlook.boxes.error.max(axis=1)
            hunches = niche_best(outlook.candidates.u, hope, rng)
            rows = np.r_[rows, hunches, rng.choice(len(outlook.candidates), _VANTAGE)]
        self._rows = rows = _with_partners(outlook, np.union1d(rows, picks), narrow)
        self._spare: float | None = 0.0
        self._haste = haste
        self._picks = None if coverage is None else np.searchsorted(rows, picks)
        self._candidates = outlook.candidates[rows]
        self._center, self._excess = outlook.boxes.center[rows], outlook.excess.center[rows]
        self._variance = (self._candidates.boxes.error / outlook.units) ** 2
        self._works = self._candidates.works.copy()
        self._correlation = predictor.belief.correlation
        if len(rows) == 0:
            return
        u, belief, noise = self._candidates.u, predictor.belief, predictor.evidence.noise
        self._covariance = predictor.covariance(u, u) / outlook.units[:, None, None] ** 2
        np.einsum("jii->ij", self._covariance)[...] = self._variance
        # The squared half-width that one replication gives, where replications are counted.
        width = belief.deviations * belief.widening / outlook.units
        self._noise = None if noise is None else width**2 * noise.predict(u)
        data = predictor.evidence.data
        self._noisy, self._biased = data.variance.any(axis=0), data.bias.any()

    def expect(self, candidates: Indices, deviation: float, spare: float | None) -> None:
        """Imagine that `candidates` are measured to a half-width of `deviation` tolerances.

        The coverage must then hold with `spare` tolerances; with `None` it is left until they are.
        """
        self._spare = spare
        for i in np.searchsorted(self._rows, candidates):
            self._observe(i, self._noise_at(i, int(self._hardest(i)), deviation)[0])

    def breach(self) -> float:
        """The most by which the promise is still broken, in tolerances."""
        return float(self._assess().breach.max(initial=0.0)) if len(self._rows) else 0.0

    def choose(self, batch: int, most: int, allowance: float, aim: float) -> list[Probe]:
        """Up to `most` probes that bring the breach down to `aim`, or until `allowance` is used."""
        probes: dict[int, Probe] = {}
        worst = self.breach()
        for _ in range(3 * most if len(self._rows) else 0):
            state = self._assess(self._haste)
            enough = _WORTH * worst if len(probes) >= batch and worst < _NO_FRONT / 2 else aim
            if state.breach.max() <= enough or len(probes) >= most or allowance <= 0:
                break
            probe = self._probe(state)
            allowance -= probe.effort or 0.0
            if earlier := probes.get(probe.candidate):
                effort = probe.effort and earlier.effort and probe.effort + earlier.effort
                probe = Probe(probe.candidate, np.minimum(probe.target, earlier.target), effort)
            probes[probe.candidate] = probe
        if any(probe.effort == FEWEST_REPLICATIONS for probe in probes.values()):
            for _ in range(batch - len(probes)):
                if extra := self._hunch():
                    probes.setdefault(extra.candidate, extra)
        return list(probes.values())

    def _hunch(self) -> Probe | None:
        """A cheapest look at a little-known design that nearly breaches.

        Such designs tend to turn into breaches one at a time, each of which would take a wave.
        """
        assert self._noise is not None
        error = _root(self._variance[:, : self._m]).max(axis=1)
        cheapest = _root(self._noise[:, : self._m] / FEWEST_REPLICATIONS).max(axis=1)
        nearly = np.where(error > cheapest, self._assess().breach + _NEARLY * error, 0.0)
        if nearly[i := int(nearly.argmax())] <= 0:
            return None
        self._observe(i, self._noise[i] / FEWEST_REPLICATIONS)
        return Probe(int(self._rows[i]), np.full(self._noise.shape[1], np.inf), FEWEST_REPLICATIONS)

    def _assess(self, haste: float = 0.0) -> _State:
        m, error = self._m, np.sqrt(np.maximum(self._variance, 0))
        excess = Box(self._excess, error[:, m:])
        sure, possible, required = classify(excess, self._candidates.may_work, self._works)
        open_limits, uncovered = excess.upper > 0, np.zeros(len(error), dtype=bool)
        if self._narrow:
            sure &= (error[:, :m] <= REPORTABLE).all(axis=1)
        lower, upper = self._center - error[:, :m], self._center + error[:, :m]
        if not sure.any():
            rank = np.arctan(self._outlook.promise[self._rows]) + np.arctan(error.max(axis=1))
            breach = np.where(possible, _NO_FRONT + rank, 0.0)
            return _State(breach, np.arange(len(breach)), uncovered, open_limits)
        depth, partner = epsilons(lower, upper[sure])
        depth, partner = np.where(possible, depth + haste, -np.inf), np.flatnonzero(sure)[partner]
        if self._picks is not None and len(self._picks) and self._spare is not None:
            covariance = self._covariance[:m][:, :, self._picks]
            least, nearest = shortfall_bounds(
                self._center,
                self._variance[:, :m],
                self._picks,
                covariance,
                self._correlation,
                self._outlook.trailing,
            )
            least += self._spare + self._outlook.allowed - self._outlook.trailing
            uncovered = required & (least > np.maximum(depth, self._outlook.allowed))
            depth = np.where(uncovered, least, depth)
            partner = np.where(uncovered, nearest, partner)
            open_limits |= uncovered[:, None] & (self._excess > -1)
        return _State(depth - self._outlook.allowed, partner, uncovered, open_limits)

    def _probe(self, state: _State) -> Probe:
        """Shrink the largest of the errors that make up the worst breach."""
        i = int(np.argmax(state.breach))
        pair = [i, int(state.partner[i])]
        m, error = self._m, np.sqrt(np.maximum(self._variance[pair], 0))
        weight = np.ones_like(error)
        weight[:, m:] = [state.open_limits[i] / (2 * UNDECIDABLE), np.zeros(error.shape[1] - m)]
        if not self._works[i]:
            weight[1] = 0
        whose, j = map(int, np.unravel_index(np.argmax(weight * error), error.shape))
        at, now = pair[whose], max(error[whose, j], 1e-9)
        aim = _SHRINK * now if j >= m else max(_SHRINK * now, now - state.breach[i] - _OVERSHOOT)
        finest = _FINEST_OBJECTIVE if j < m else _FINEST_LIMIT
        width = max((aim**-2 - now**-2) ** -0.5, finest)
        if self._noise is None and self._biased:
            width = max(aim / 2, _UNAVERAGED * finest)
        noise, effort = self._noise_at(at, j, width)
        if effort is not None and j < m and self._works[i] and state.breach[i] < _LEVERAGE_BELOW:
            assert self._noise is not None
            at = at if (telling := self._best_vantage(state, effort)) is None else telling
            noise = self._noise[at] / effort
        self._observe(at, noise)
        target = np.full(len(noise), np.inf)
        target[j] = width * self._outlook.units[j]
        return Probe(int(self._rows[at]), target, effort)

    def _best_vantage(self, state: _State, effort: float) -> int | None:
        """The design at which `effort` replications would mend the worst breaches most.

        It is often not one of them: a slope is cheaper to learn from designs that lie apart.
        """
        assert self._noise is not None
        worst = np.argsort(-state.breach)[:_WEIGHED]
        worst = worst[state.breach[worst] > 0]
        partner, paired = state.partner[worst], state.uncovered[worst, None]
        mended = np.zeros(len(self._rows))
        for j, covariance in enumerate(self._covariance[: self._m]):
            total = np.maximum(self._variance[:, j] + self._noise[:, j] / effort, 1e-12)
            own, other = covariance[worst], covariance[partner]
            first, second = self._variance[worst, j, None], self._variance[partner, j, None]
            between = first + second - 2 * covariance[worst, partner, None]
            behind = (self._center[partner, j] - self._center[worst, j])[:, None]
            for sign, gain in ((1, 0.0), (-1, 1 / total)):
                apart = _root(first - gain * own**2) + _root(second - gain * other**2)
                error = np.where(paired, _root(between - gain * (own - other) ** 2), apart)
                breach = np.maximum(behind + error - self._outlook.allowed, 0)
                mended += sign * (breach**2).sum(axis=0)
        mended[~self._works] = 0
        return int(np.argmax(mended)) if mended.max() > 1e-12 else None

    def _hardest(self, i: int) -> np.intp:
        return np.argmax((self._variance if self._noise is None else self._noise)[i, : self._m])

    def _noise_at(self, i: int, j: int, width: float) -> tuple[Array, float | None]:
        """The squared half-widths of a measurement that gives output `j` this, and its effort."""
        if self._noise is None:
            return np.where(self._noisy, width**2, 0.0), None
        effort = max(float(np.ceil(self._noise[i, j] / width**2)), FEWEST_REPLICATIONS)
        return self._noise[i] / effort, effort

    def _observe(self, i: int, noise: Array) -> None:
        self._works[i] = True
        for j, covariance in enumerate(self._covariance):
            if (total := covariance[i, i] + noise[j]) > 1e-12:
                gain = covariance[i] / np.sqrt(total)
                covariance -= gain[:, None] * gain
                self._variance[:, j] -= gain**2


def _breaches(
    outlook: Outlook,
    coverage: Coverage | None,
    rng: np.random.Generator,
    narrow: bool,
    haste: float,
) -> Indices:
    """A varied set of the candidates that break the promise."""
    boxes = outlook.boxes
    depth, score = outlook.depth, outlook.promise
    if narrow:
        depth = epsilons(boxes.lower, boxes.upper[outlook.narrow])[0]
    broken = outlook.possible & (depth + haste > outlook.allowed)
    if coverage is not None:
        uncovered = outlook.required & (coverage.worst > outlook.trailing)
        broken, score = (
            broken | uncovered,
            np.where(uncovered, np.maximum(score, coverage.worst), score),
        )
    rows = np.flatnonzero(broken)
    if len(rows) > _WORKING_SET:
        # Put each at its score below its ray's foot, so that thinning keeps the worst breaches.
        ranked = boxes.lower - (boxes.lower.mean(axis=1) + score)[:, None]
        niches = rows[niche_best(outlook.candidates.u[rows], score[rows], rng)]
        rows = np.union1d(outlook.spread_out(ranked, rows, _WORKING_SET), niches)
    return rows


def _with_partners(outlook: Outlook, rows: Indices, narrow: bool) -> Indices:
    """`rows` and the designs they are compared with, without which they would seem to breach."""
    boxes, partners = outlook.boxes, outlook.partners(rows)
    if narrow and len(rows):
        fit = np.flatnonzero(outlook.narrow)
        partners = np.r_[
            partners, fit[epsilons(boxes.lower[rows], boxes.upper[fit])[1]] if len(fit) else fit
        ]
    return np.union1d(rows, partners)
