"""One iteration's view: the surrogate fitted to the archive, and what it says of the front."""

from __future__ import annotations

import numpy as np

from sabba.core.loop import SEARCH, Context
from sabba.core.modeller import Modeller
from sabba.core.tolerance import Scale
from sabba.search.candidate_search import CandidateSearch
from sabba.search.candidates import Candidates, Predictor
from sabba.search.front_bounds import FrontBounds
from sabba.search.initial_design import InitialDesign
from sabba.search.ladder import Ladder
from sabba.search.memory import Memory


class Iteration:
    """Fits the surrogate, and searches it quickly.

    Attributes:
        lacking: The designs of the wide cover that are still to be run.
        bounds: The candidates found so far, at the tolerance that search works to.
        thorough: Whether the search of the surrogate is good enough for a promise.
    """

    def __init__(
        self,
        context: Context,
        memory: Memory,
        modeller: Modeller,
        initial: InitialDesign,
        ladder: Ladder,
    ) -> None:
        self._context, self._scaling, archive = context, memory.scaling, context.archive
        self._number, self.ladder, self.lacking = memory.iteration, ladder, initial.lacking(ladder)
        # Caution serves the promise. Before the cover there is none, and it would slow the answer.
        cautious = not (self.lacking and context.options.answers_first)
        belief = modeller.fit(ladder.useful, widen=cautious)
        self.predictor = Predictor(context, belief, modeller.training, cautious=cautious)
        seen = np.intersect1d(initial.rows(), modeller.training.sites)
        self._seen = archive.boxes(seen if len(seen) > 1 else modeller.training.sites)
        self.search, self.rng = self._search(0), context.rng(SEARCH, self._number, 2)
        self.bounds = self.search.quickly(memory.elites, 1 + context.options.batch // 4)
        self.thorough = False

    @property
    def exact(self) -> bool:
        return bool(self.predictor.exact.all())

    def asked(self, candidates: Candidates | None = None) -> Scale:
        """The scale at the tolerance that the user asked for."""
        candidates = self.bounds.candidates if candidates is None else candidates
        return self._scaling.measure(self._context, candidates, self.predictor, self._seen)

    def rescale(self) -> None:
        """Read the candidates again, after a change to the working tolerance."""
        self.bounds = self._read(self.bounds.candidates)
        self._scaling.asked = self.asked()

    def search_thoroughly(self) -> None:
        self.bounds, self.thorough = self.search.thoroughly(self.bounds), True
        self._scaling.asked = self.asked()

    def to_report(self, *, thorough: bool) -> FrontBounds:
        """The bounds at the tolerance asked. Nothing changes, so a look does not alter the run."""
        bounds = self.bounds
        if thorough and not self.thorough:
            bounds = self._search(1).thoroughly(bounds)
        return bounds.at(self.asked(bounds.candidates))

    def _search(self, stream: int) -> CandidateSearch:
        rng = self._context.rng(SEARCH, self._number, stream)
        return CandidateSearch(self._context.region, self.predictor, self._read, rng)

    def _read(self, candidates: Candidates) -> FrontBounds:
        scale = self._scaling.working(self._context, self.asked(candidates))
        return FrontBounds(candidates, self.predictor, self._context.problem.outputs, scale)
