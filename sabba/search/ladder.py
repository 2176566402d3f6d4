"""The levels below the truth that give no bound: which are of use, and when to run one.

They are a ladder's cheaper models, each of which can run alone, or a solver's early levels, which
a design must climb in turn.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.stats import siegelslopes

from fidelity.box import Array, Indices
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.core.training_data import informative
from sabba.problem.plateaus import penalised
from sabba.search.front_bounds import FrontBounds
from surrogates.protocol import DEVIATIONS, MultiFidelity

# A level is of use while a straight line through it leaves under this share of the truth's
# variance, and while it costs under this share of the truth.
_OF_USE = 0.5
# A solver's early levels solve the same equations, so they show a well if there is one, even where
# they are still far off. They are of use unless they leave over this share.
_RELATED = 0.9
# The surrogate learns from at most this many cheaper levels.
_MOST_LEVELS = 3
# Testing a level on spread designs may cost this many times the cheapest level's cover, and takes
# at least this share of those designs. A miss of this many times the median is no smooth bias.
_TEST_COST, _LEAST_TESTED, _OUTLIER = 3.0, 1 / 16, 20.0


@dataclass(frozen=True)
class Rung:
    """Run a design up to a cheaper `level`, which should remove a `share` of its variance."""

    level: int
    share: float = 1.0
    effort: float = FEWEST_REPLICATIONS


class Ladder:
    """The archive's cheaper levels at one moment.

    Attributes:
        unexplained: By level, the share of each output's variance that it does not predict.
        misleading: The levels that were tried, and predict too little.
        useful: The levels that the surrogate learns from, cheapest first.
    """

    def __init__(self, context: Context) -> None:
        self._archive = archive = context.archive
        provider, d = context.problem.provider, context.region.dimension
        self._models: tuple[float, ...] = getattr(provider, "costs", ())
        numbers = range(len(self._models) - 1) if self._models else archive.levels.numbers()
        # The designs on which a level is first judged.
        self._fewest = d + 2
        self._seen = {level: informative(context, level) for level in numbers}
        self._run = run = archive.bounded() & ~archive.added()
        if self._seen and context.options.searches:
            outputs = context.problem.outputs
            run[run] = ~penalised(archive.u[run], archive.boxes(run), outputs).any(axis=1)
        self._m, self._sampled = context.problem.outputs.m, bool(archive.samples.any())
        if self._models:
            self._price = self._models[-1]
        elif self._sampled:
            self._price = float(archive.cost.sum() / archive.samples.sum())
        else:
            self._price = float(np.median(archive.cost[run])) if run.any() else 1.0
        self.levels = [
            level
            for level, seen in self._seen.items()
            if self._models or 2 * np.isinf(seen.error).any(axis=1).sum() > len(seen)
        ]
        self.unexplained = {level: self._unexplained(level) for level in self.levels}
        self._same_equations = not self._models and getattr(provider, "steps", None) is None
        most = _RELATED if self._same_equations else _OF_USE
        self.misleading = [
            level
            for level in self.levels
            if len(self._seen[level]) >= self._fewest and self.unexplained[level].max() >= most
        ]
        useful = [
            level
            for level in self.levels
            if context.options.answers_first
            and len(self._seen[level]) >= self._fewest
            and self.unexplained[level].max() < most
            and self.cost(Rung(level), chain=False) < _OF_USE * self._truth(None)
        ]
        if useful and not self._models:
            # A solver's later level passes its roughness on, so it must halve the deviation left.
            left = self.unexplained[useful[0]].max()
            useful[1:] = [k for k in useful[1:] if self.unexplained[k].max() <= _OF_USE**2 * left]
        kept = np.linspace(0, len(useful) - 1, min(len(useful), _MOST_LEVELS)).round()
        self.useful = tuple(useful[int(i)] for i in kept)
        # A model gets twice the first designs to show its use, before it is no longer run.
        on_trial = context.options.answers_first and run.sum() < 2 * (2 * d + 2)
        self._running = tuple(self.levels) if on_trial else self.useful

    @property
    def cheapest(self) -> Rung | None:
        """The first model of use, which takes the first designs that the pilot has left."""
        return Rung(self.useful[0]) if self._models and self.useful else None

    @property
    def steep(self) -> bool:
        """Whether a solver's last level costs far more than all before it, as a plane mesh does."""
        costs = self._archive.level_costs
        return bool(len(costs) > 1 and costs[-1] > 1.5 * costs[:-1].sum())

    def cost(self, rung: Rung | None, effort: float | None = None, *, chain: bool = True) -> float:
        """What a new design costs up to `rung`, or else to a box with `effort` replications."""
        top = np.inf if rung is None else rung.level
        if not self._models:
            below = [seen.cost for level, seen in self._seen.items() if level <= top]
            return self._truth(effort) if rung is None else float(sum(map(np.median, below)))
        cost = self._truth(effort) if rung is None else self._model(rung.level, rung.effort)
        levels = [level for level in self._running if level < top] if chain else []
        return cost + sum(self._model(level, FEWEST_REPLICATIONS) for level in levels)

    def choose(self, bounds: FrontBounds, i: int, j: int, effort: float | None) -> Rung | None:
        """The level that removes most of a candidate's variance in output `j` for its cost.

        `None` is the truth. A level that would leave most of it is passed over, however cheap.
        """
        belief, u = bounds.predictor.belief, bounds.candidates.u[[i]]
        if not self.useful or not isinstance(belief.surrogate, MultiFidelity):
            return None
        inherited = belief.surrogate.inherited(u)[:, 0, j]
        shares = np.minimum(inherited / max(belief.raw(u)[1][0, j], 1e-300), 1.0) ** 2
        best, rate, site = None, 1 / max(self.cost(None, effort), 1e-300), self._archive.find(u[0])
        for level, share, error in zip(self.useful, shares, inherited, strict=True):
            seen, rung = self._seen[level], Rung(level, min(float(share), 0.99))
            if seen.samples.any():
                # Replications that halve the variance.
                noise = np.median(seen.std[:, j] ** 2 * seen.samples)
                wanted = max(np.ceil(noise / max(error, 1e-300) ** 2), FEWEST_REPLICATIONS)
                rung = Rung(level, rung.share / 2, float(wanted))
            if site is not None and not self._archive.levels.lacking(level, site, np.inf):
                continue
            if share > 1 / 4 and rung.share > rate * self.cost(rung):
                best, rate = rung, rung.share / max(self.cost(rung), 1e-300)
        return best

    def through(self, target: PrecisionTarget, rung: Rung | None) -> PrecisionTarget:
        """`target`, by way of the cheaper models, and no further than `rung`."""
        if not self._models:
            return replace(target, until=None if rung is None else rung.level)
        levels, site = self._archive.levels, int(self._archive.site[target.row])
        top = np.inf if rung is None else rung.level
        models = [(level, 1.0) for level in self._running if level < top]
        if rung is not None:
            models.append((rung.level, levels.samples(rung.level, site) + rung.effort))
        return replace(target, models=tuple(models), until=None if rung is None else -1)

    def unanswered(self) -> Indices:
        """The sites at which a level of use failed or gave a penalty. The truth may not."""
        tried, sites = self._archive.levels.sites, [np.empty(0, dtype=np.intp)]
        sites += [np.setdiff1d(tried(level), self._seen[level].sites) for level in self.useful]
        return np.unique(np.concatenate(sites))

    def pilot(self, count: int, budget: float) -> int | None:
        """How many of `count` spread designs run every model at once, if there are models.

        Tests that are due anyway are among them, unless that takes over a third of the `budget`.
        """
        if not self._models:
            return None
        tests = int(np.ceil(_LEAST_TESTED * count))
        return max(self._fewest, tests * (3 * tests * self.cost(None) <= budget))

    def quotas(self, count: int, spread: Indices) -> list[tuple[Rung | None, int]]:
        """How many of `count` spread designs each level must run; `spread` are the rows so far.

        The cheapest runs all. The next tests it, also where it says that designs are bad: on more
        of them the less it explains, and on half once it has overlooked something.
        """
        rungs = [*map(Rung, self.useful), None]
        quotas: list[tuple[Rung | None, int]] = [(rungs[0], count)]
        for below, rung in pairwise(rungs):
            assert below is not None
            afforded = _TEST_COST * self.cost(rungs[0]) / max(self.cost(rung), 1e-300)
            share = max(self.unexplained[below.level].max() / _OF_USE, min(afforded, 1 / 4))
            # A solver's early level is tested on the first few designs, unless it fails there.
            share = max(share, _LEAST_TESTED) * (not self._same_equations)
            share = max(share, self._overlooks(below.level, spread) / 2)
            quotas.append((rung, min(int(np.ceil(share * count)), quotas[-1][1])))
        return quotas

    def _overlooks(self, level: int, spread: Indices) -> bool:
        """Whether the truth lies far under a robust line through the level, as at a well's rim."""
        seen = self._seen[level]
        seen = seen[self._run[seen.sites] & np.isin(seen.sites, spread)]
        truth = self._archive.boxes(seen.sites)
        for j, (cheap, true) in enumerate(zip(seen.center.T, truth.center.T, strict=True)):
            if len(np.unique(cheap)) > 3:
                left = true - siegelslopes(true, cheap).slope * cheap
                left = np.median(left) - left
                better = left if j < self._m else np.abs(left)
                chance = truth.error[:, j] + DEVIATIONS * np.nan_to_num(seen.std[:, j])
                usual = max(_OUTLIER * np.median(np.abs(left)), 1e-9 * np.ptp(true))
                if (better > usual + chance).any():
                    return True
        return False

    def _model(self, level: int, effort: float) -> float:
        return self._models[level] * (effort if self._seen[level].samples.any() else 1.0)

    def _truth(self, effort: float | None) -> float:
        return self._price * ((effort or FEWEST_REPLICATIONS) if self._sampled else 1.0)

    def _unexplained(self, level: int) -> Array:
        """One less the adjusted R squared, over the designs that have both the level and a box."""
        seen = self._seen[level]
        seen = seen[self._run[seen.sites]]
        truth, n = self._archive.center[seen.sites], len(seen)
        if n < 3:
            return np.ones(truth.shape[1])
        cheap, truth = seen.center - seen.center.mean(axis=0), truth - truth.mean(axis=0)
        squares = np.maximum((cheap**2).sum(axis=0), 1e-300)
        left = ((truth - cheap * (cheap * truth).sum(axis=0) / squares) ** 2).sum(axis=0) / (n - 2)
        noise = np.nan_to_num(self._archive.std[seen.sites] ** 2).mean(axis=0)
        left -= noise + np.nan_to_num(seen.std**2).mean(axis=0)
        return (left / np.maximum(truth.var(axis=0, ddof=1), 1e-300)).clip(0, 1)
