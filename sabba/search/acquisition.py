"""The acquisition that closes the promise: which designs to simulate next, and how accurately.

Each choice takes the candidate that breaks the promise by most, and imagines its measurement.
Measurements that are due anyway are imagined first, so that search pays only for what they will
leave open.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array, Indices, Mask
from fidelity.statistics import FEWEST_REPLICATIONS
from fronts.band import epsilons
from sabba.search import partners, slack
from sabba.search.candidate_search import niche_best
from sabba.search.coverage import Coverage, paired_epsilons
from sabba.search.front_bounds import UNDECIDABLE, FrontBounds
from sabba.search.imagination import Imagination
from sabba.search.ladder import Ladder, Rung

# A measurement aims to shrink the error at its design by this factor: a third of the variance.
_SHRINK = 3**-0.5
# No search measurement is made finer than this, in tolerances and in margins. Neighbours together
# can still know a design better, unless its error is a solver's bias: that must be the last.
_FINEST_OBJECTIVE, _FINEST_LIMIT = 0.9, 0.4
# Past its batch, an iteration takes only violations of at least this share of the worst.
_WORTH = 0.35
# The violations that are worked with.
_WORKING_SET = 240


@dataclass(frozen=True, eq=False)
class Probe:
    """Measure a candidate to a half-width of `target` (outputs,), or with `effort` replications.

    With a `rung`, only up to that cheaper level. If `apart`, not on the common random numbers.
    """

    candidate: int
    target: Array
    effort: float | None
    rung: Rung | None = None
    apart: bool = False


@dataclass(frozen=True, eq=False)
class _State:
    """Per candidate: its violation of the promise, the design it is compared with, whether that is
    a pick which fails to cover it (or else the pessimistic front), and the limits left open."""

    bounds: FrontBounds
    violation: Array
    partner: Indices
    uncovered: Mask
    open_limits: Mask


class BatchAcquisition:
    """Errors are in tolerances and margins.

    `coverage` holds the measured and the planned designs; without it only the band counts. With
    `narrow`, only boxes well within tolerance form the pessimistic front, as they are to be
    reported themselves.
    """

    def __init__(
        self,
        bounds: FrontBounds,
        coverage: Coverage | None,
        ladder: Ladder,
        rng: np.random.Generator,
        *,
        narrow: bool,
    ) -> None:
        self._bounds, self._m, self._ladder = bounds, bounds.m, ladder
        self._narrow = narrow
        picks = np.empty(0, dtype=np.intp) if coverage is None else coverage.picks
        rows, predictor = _violators(bounds, coverage, rng, narrow), bounds.predictor
        noise, belief = predictor.training.noise, predictor.belief
        self._rows = rows = np.union1d(rows, picks)
        if len(rows) == 0:
            return
        # Candidates would seem to break the promise without the designs they are compared with.
        for sure in (bounds.pessimistic, np.flatnonzero(bounds.narrow & narrow)):
            if len(sure):
                rows = np.union1d(rows, sure[epsilons(bounds.lower[rows], bounds.upper[sure])[1]])
        rows = np.union1d(rows, np.r_[partners.measured(predictor.training), _roomy(bounds)])
        self._rows, self._picks = rows, np.searchsorted(rows, picks)
        self._imagined, self._covering = Imagination(bounds, rows), True
        # The squared half-width that one replication gives, where replications are counted.
        width = belief.deviations * belief.widening / bounds.units
        self._noise = None if noise is None else width**2 * noise.predict(bounds.candidates.u[rows])
        self._partners = None
        if self._noise is not None and predictor.training.shared is not None:
            self._partners = partners.Partners(bounds, self._imagined, self._noise)

    def expect(self, candidates: Indices, error: float) -> None:
        """Imagine that `candidates` are measured to a half-width of `error` tolerances.

        The coverage is then left until they have been.
        """
        self._covering = False
        for i in np.searchsorted(self._rows, candidates).tolist():
            widths = self._imagined.error if self._noise is None else self._noise
            hardest = int(np.argmax(widths[i, : self._m]))
            self._imagined.observe(i, self._noise_at(i, hardest, error)[0])

    def violation(self) -> float:
        """The most by which the promise is still broken, in tolerances."""
        return float(self._assess().violation.max(initial=0.0)) if len(self._rows) else 0.0

    def choose(self, batch: int, most: int, allowance: float, aim: float) -> list[Probe]:
        """Up to `most` probes that cut the violation to `aim`, or until `allowance` is used."""
        probes: dict[int, Probe] = {}
        worst = self.violation()
        for _ in range(3 * most if len(self._rows) else 0):
            state = self._assess()
            enough = _WORTH * worst if len(probes) >= batch else aim
            if state.violation.max() <= enough or len(probes) >= most or allowance < 0:
                break
            probe = self._probe(state)
            allowance -= self._ladder.cost(probe.rung, probe.effort)
            if (earlier := probes.get(probe.candidate)) and earlier.rung is None:
                effort = probe.effort and earlier.effort and probe.effort + earlier.effort
                target = np.minimum(probe.target, earlier.target)
                probe = Probe(probe.candidate, target, effort, apart=probe.apart)
            probes[probe.candidate] = earlier if earlier and earlier.rung else probe
        return list(probes.values())

    def _assess(self) -> _State:
        now = self._imagined.bounds()
        everyone, sure = np.arange(len(self._rows)), now.narrow if self._narrow else now.sure
        open_limits, uncovered = now.most_excess > 0, np.zeros(len(everyone), dtype=bool)
        if not sure.any():
            # The likeliest design that is still in doubt goes first.
            rank = np.arctan(now.feasibility) + np.arctan(now.error.max(axis=1))
            return _State(
                now, np.where(now.possible, 1e6 + rank, 0.0), everyone, uncovered, open_limits
            )
        epsilon, partner = epsilons(now.lower, now.upper[sure])
        epsilon, partner = (
            np.where(now.possible, epsilon, -np.inf),
            everyone[sure][partner],
        )
        if len(self._picks) and self._covering:
            correlation = self._imagined.correlation(self._picks)[: self._m]
            least, nearest = paired_epsilons(now, everyone, self._picks, correlation, now.allowed)
            uncovered = now.required & (least > np.maximum(epsilon, now.allowed))
            epsilon = np.where(uncovered, least, epsilon)
            partner = np.where(uncovered, nearest, partner)
            open_limits |= uncovered[:, None] & (now.excess > -1) & ~now.predictor.exact[self._m :]
        return _State(now, epsilon - now.allowed, partner, uncovered, open_limits)

    def _probe(self, state: _State) -> Probe:
        """Shrink the largest of the errors that make up the worst violation."""
        now, m, i = state.bounds, self._m, int(np.argmax(state.violation))
        other, works = int(state.partner[i]), now.candidates.works[i]
        limits = (now.most_excess - now.least_excess)[i] * state.open_limits[i] / (4 * UNDECIDABLE)
        theirs = (now.upper - now.center)[other] * works
        errors = np.array([np.r_[(now.center - now.lower)[i], limits], np.r_[theirs, 0 * limits]])
        whose, j = map(int, np.unravel_index(np.argmax(errors), errors.shape))
        at = (i, other)[whose]
        if j >= m and not (state.uncovered[i] or now.predictor.exact[j]):
            at, j = _easiest_to_decide(now, i, j, state.violation[i])
        error = max(self._imagined.error[at, j], 1e-9)
        share = _SHRINK
        if j < m:
            excess = max(state.violation[i], 0) + slack.OVERSHOOT
            share = float(np.clip(1 - excess / max(errors[whose, j], 1e-9), _SHRINK, 0.99))
        width = max(error * (share**-2 - 1) ** -0.5, _FINEST_OBJECTIVE if j < m else _FINEST_LIMIT)
        if self._noise is None and now.predictor.training.data.bias.any():
            width = max(share * error / 2, _FINEST_LIMIT if j < m else UNDECIDABLE / 2)
        noise, effort = self._noise_at(at, j, width)
        rung, apart = self._ladder.choose(self._bounds, int(self._rows[at]), j, effort), False
        if rung is not None:
            noise = self._imagined.error[at] ** 2 * (1 / rung.share - 1)
        elif effort and self._partners is not None:
            effort, apart = self._partners.imagine(at, j, effort)
        if not (effort and self._partners):
            self._imagined.observe(at, noise)
        target = np.full(len(noise), np.inf)
        target[j] = width * now.units[j]
        return Probe(int(self._rows[at]), target, effort, rung, apart)

    def _noise_at(self, i: int, j: int, width: float) -> tuple[Array, float | None]:
        """The squared half-widths of a measurement that gives output `j` this, and its effort."""
        if self._noise is None:
            return np.where(self._bounds.predictor.exact, 0.0, width**2), None
        effort = max(float(np.ceil(self._noise[i, j] / width**2)), FEWEST_REPLICATIONS)
        return self._noise[i] / effort, effort


def _roomy(bounds: FrontBounds) -> Indices:
    """Designs along the front, at several distances from the noisy limits, and not yet sure."""
    if not bounds.noisy_limits:
        return np.empty(0, dtype=np.intp)
    fronts = (bounds.front_with_room(r) for r in (0.5, 1, 2))
    rows = np.concatenate([bounds.spread_out(bounds.center, f, _WORKING_SET // 8) for f in fronts])
    return rows[~bounds.sure[rows]]


def _easiest_to_decide(now: FrontBounds, i: int, j: int, violation: float) -> tuple[int, int]:
    """Candidate `i` and its limited output `j`, or a design behind it that is cheaper to decide.

    Once a design with more room is sure, it ends the violation of all that lie on the limit nearby.
    """
    open_limits = now.most_excess > 0
    room = np.where(open_limits, -now.excess, np.inf).min(axis=1)
    near = (now.upper - now.lower[i]).max(axis=1) <= now.allowed + violation / 2
    room[~(near & now.possible & open_limits.any(axis=1) & now.candidates.works)] = -np.inf
    if room[best := int(room.argmax())] <= max(abs(now.excess[i, j - now.m]), UNDECIDABLE):
        return i, j
    return best, now.m + int(now.most_excess[best].argmax())


def _violators(
    bounds: FrontBounds,
    coverage: Coverage | None,
    rng: np.random.Generator,
    narrow: bool,
) -> Indices:
    """A varied set of the candidates that break the promise."""
    score = epsilons(bounds.lower, bounds.upper[bounds.narrow])[0] if narrow else bounds.epsilon
    broken = bounds.possible & (score > bounds.allowed)
    if coverage is not None:
        uncovered = bounds.required & (coverage.worst > bounds.allowed)
        broken, score = (
            broken | uncovered,
            np.where(uncovered, np.maximum(score, coverage.worst), score),
        )
    rows = np.flatnonzero(broken)
    if len(rows) > _WORKING_SET:
        score = score if np.isfinite(score[rows]).all() else bounds.rank.astype(float)
        # Put each at its score below its ray's foot, so that thinning keeps the worst.
        ranked = (
            bounds.lower - (bounds.lower.mean(axis=1) + np.nan_to_num(score, posinf=0))[:, None]
        )
        niches = rows[niche_best(bounds.candidates.u[rows], score[rows], rng)]
        rows = np.union1d(bounds.spread_out(ranked, rows, _WORKING_SET), niches)
    return rows
