"""The choice among covariance families by their marginal likelihood, kept up as data come in."""

from __future__ import annotations

import hashlib
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from surrogates.families import FAMILIES
from surrogates.likelihood import Base, Choice, Training
from surrogates.posterior import Posterior
from surrogates.protocol import Observations
from surrogates.warp import Warp, scaling

# Parameters are fitted to at most this many designs; those of ripples, which show only among many,
# to the second number.
_FIT_SIZE, _FINE_FIT_SIZE = 256, 640
# The families that lead on such a sample of exact data, and are then compared on all of it.
_FINALISTS = 3
# Parameters are fitted again, and the families compared again, after this share of new data.
_REFIT, _RECOMPARE = 0.15, 0.5
# A family whose log evidence trails by more than this sits out a comparison, and its deficit falls
# to a third. New data that are unlikely by as much bring on a comparison of all families.
_DECISIVE = 12.0
# An output varies faster than a family follows when this share of its variance is unexplained.
UNEXPLAINED = 0.15


@dataclass
class Selection:
    """Every family's parameters for one process, the best first, and the data that they saw.

    Attributes:
        warps: Whether the process may warp its data.
        among: The families to choose from; all, if none are given.
        weights: The precision of each of the output's rows at the last fit; 0 if it was not used.
        new: The share of new data since the families were compared.
        excess: By how much the chi-square of the data exceeded their count after the last fit.
        digest: That of the data at the last update.
    """

    warps: bool
    among: tuple[str, ...] = ()
    choices: list[Choice] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.zeros(0))
    new: float = 0.0
    excess: float = 0.0
    digest: str = ""

    def update(self, data: Observations, rows: Indices, base: Base | None) -> Posterior:
        """The process on `rows`, with parameters fitted again only as far as they have changed."""
        if base is None and digest(data[rows]) == self.digest:
            return self._process(data[rows], base)
        self.digest = ""  # A stop may cut the fit short.
        process = self._refit(data, rows, base)
        self.digest = digest(data[rows])
        return process

    @property
    def warp(self) -> Warp:
        """From the data to the scale of the process."""
        return self.choices[0].warp if self.warps else Warp(0.0, 1.0)

    @property
    def may_be_rough(self) -> bool:
        """Whether a family with kinks leads, or is too close behind to be ruled out."""
        least = self.choices[0].evidence - _DECISIVE / 2
        return any(FAMILIES[c.family].rough and c.evidence >= least for c in self.choices)

    def local(self) -> Selection:
        """One for a part of the same data: among the leading families, and those with kinks."""
        leading = [choice.family.removeprefix("warped ") for choice in self.choices[:2]]
        rough = ("ridge", "matern12") if FAMILIES[leading[0]].rough else ()
        return Selection(False, (*leading, "matern52", "matern32", *rough))

    def to_data(self) -> list[Any]:
        choices = [[c.family, c.theta, astuple(c.warp), c.evidence] for c in self.choices]
        return [self.warps, self.among, choices, self.weights, self.new, self.excess, self.digest]

    @classmethod
    def from_data(cls, data: list[Any]) -> Selection:
        choices = [Choice(name, theta, Warp(*warp), score) for name, theta, warp, score in data[2]]
        return cls(data[0], tuple(data[1]), choices, *data[3:])

    def _refit(self, data: Observations, rows: Indices, base: Base | None) -> Posterior:
        weights, data = np.zeros(max(len(data), len(self.weights))), data[rows]
        weights[rows] = (data.variance[:, 0] / scaling(data).width ** 2 + 1e-12) ** -0.5
        before = np.pad(self.weights, (0, len(weights) - len(self.weights)))
        new = float(np.maximum(weights - before, 0).sum() / weights.sum())
        surprised = True
        # Equal values give a warp nothing to be fitted to.
        if len(self.weights) and (self.warp.a is None or np.ptp(data.values)):
            process = self._process(data, base)
            excess = process.solution.chi_square - len(data)
            surprised = excess - max(self.excess, 0) > 2 * _DECISIVE + new * len(data)
            if new < _REFIT and not surprised:
                return process
        training, compare = Training(data, base), surprised or self.new + new >= _RECOMPARE
        if compare:
            self.choices = self._compare(training, everyone=surprised)
        best = self.choices[0]
        size = _FINE_FIT_SIZE if FAMILIES[best.family].fine else _FIT_SIZE
        if not compare or size > _FIT_SIZE:
            # The old evidence stays, since only those from one sample can be compared.
            found = training.fit(best.family, _resumed(best, data), subsample(data, size))
            self.choices[0] = replace(found, evidence=best.evidence)
        process = self._process(data, base)
        self.weights, self.new = weights, 0.0 if compare else self.new + new
        self.excess = process.solution.chi_square - len(data)
        return process

    def _process(self, data: Observations, base: Base | None) -> Posterior:
        warp, best = self.warp, self.choices[0]
        process = Posterior(Training(warp.latent(data), base), best)
        if warp.a is None or not data.variance.any():
            return process
        fitted = warp.inverse(process.predict(data.x)[0])
        return Posterior(Training(warp.latent(data, fitted), base), best)

    def _compare(self, training: Training, *, everyone: bool) -> list[Choice]:
        data, known = training.data, {choice.family: choice for choice in self.choices}
        rows, d = subsample(data, _FIT_SIZE), data.x.shape[1]
        fitted: dict[str, Choice] = {}
        resting, at_once = [], not self.choices and len(rows) < len(data)
        for name, family in FAMILIES.items():
            old, start = known.get(name), family.start(d)
            leads = old is not None and old is self.choices[0]
            best = max(fitted.values(), key=lambda choice: choice.evidence, default=None)
            if self.among and name not in self.among:
                continue
            if family.warped and not (self.warps and training.scale and np.ptp(data.values)):
                continue
            if best and not leads and not _contends(name, best, fitted, training, at_once):
                continue
            if (
                old
                and not everyone
                and (deficit := self.choices[0].evidence - old.evidence) > _DECISIVE
            ):
                resting.append((old, deficit))
                continue
            if old and (leads or not (everyone or family.fine or name == "ridge")):
                start = _resumed(old, data)
            elif name == "ridge" and (plain := fitted.get("matern32")):
                start[-d:] = 2 * Posterior(training, plain).steepest_turn()
            elif family.warped and (other := fitted.get("warped matern52")):
                start[-d - 2 :] = other.theta[-d - 2 :]
            elif family.warped:
                # Halfway to the offsets that put the median in the middle of a logarithm.
                median = np.median(scaling(data)(data.values)).clip(1e-6, 1 - 1e-6)
                start[-2:] = np.array([1, -1]) * np.log(median / (1 - median))
            fitted[name] = training.fit(name, start, rows)
        ranked = sorted(fitted.values(), key=lambda choice: -choice.evidence)
        lead = ranked[0].evidence
        # A sample holds the most precise designs. Of exact ones, those left out tell as much.
        if len(rows) < len(data) and not (data.variance.any() or FAMILIES[ranked[0].family].fine):
            best = min(ranked[:_FINALISTS], key=partial(_misfit, training))
            ranked = [replace(best, evidence=lead), *(c for c in ranked if c is not best)]
        return ranked + [replace(old, evidence=lead - deficit / 3) for old, deficit in resting]


def _contends(
    name: str, best: Choice, fitted: dict[str, Choice], training: Training, at_once: bool
) -> bool:
    """Whether a family could beat those `fitted` so far.

    Ripples are dear to fit, so they wait for a comparison at which no warped family leads. Many
    designs that come `at_once` may get no other comparison.
    """
    family = FAMILIES[name]
    if best.family == "quadratic" and best.theta[0] < np.log(1e-6):
        return False  # The output is a polynomial.
    if training.base is not None and len(training.y) < 8 * training.data.x.shape[1]:
        return not (family.special or family.fine or "additive" in name)
    if family.smooth_twin and training.data.std.any():
        twin = fitted.get(family.smooth_twin)
        if twin is None or twin.evidence >= best.evidence - _DECISIVE:
            return True
    if family.special:
        rough, smooth = fitted.get("matern32"), fitted.get("matern52")
        return rough is not None and (smooth is None or rough.evidence >= smooth.evidence - 0.5)
    if not family.fine:
        return True
    if FAMILIES[best.family].warped:
        if not at_once:
            return False
        training = Training(best.warp.latent(training.data), training.base)
    return Posterior(training, best).unexplained() >= UNEXPLAINED


def _misfit(training: Training, choice: Choice) -> float:
    """The negative log evidence of all the data, at parameters that a sample of them gave."""
    return training.objective(FAMILIES[choice.family], np.arange(len(training.y)))(choice.theta)[0]


def _resumed(choice: Choice, data: Observations) -> Array:
    """A choice's parameters for new data, whose range the offsets of its warp are shares of."""
    theta = choice.theta.copy()
    if choice.warp.a is not None:
        theta[-2:] += np.log(choice.warp.width / scaling(data).width)
    return theta


def digest(data: Observations) -> str:
    arrays: tuple[Array, ...] = data.x, data.values, data.std, data.bias
    arrays += () if data.shared is None else (data.shared,)
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def subsample(data: Observations, count: int) -> Indices:
    """At most `count` rows: a third each of the most precise, the newest, and a spread of all."""
    n, third = len(data), count // 3
    if n <= count:
        return np.arange(n)
    precise = np.argsort(data.variance[::-1, 0], kind="stable")[:third]
    taken = np.union1d(n - 1 - precise, np.arange(n - third, n))
    rest = np.setdiff1d(np.arange(n), taken)
    spread = np.linspace(0, len(rest) - 1, count - len(taken)).astype(int)
    return np.union1d(taken, rest[spread])
