"""The tolerance that search works to, which follows its estimate of the front's extent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fidelity.box import Array, Box, Mask
from fidelity.dominance import pareto_mask
from sabba.core.loop import Context
from sabba.core.tolerance import Scale, measure_scale
from sabba.search import margins
from sabba.search.candidates import Candidates, Predictor
from sabba.search.front_bounds import FrontBounds

# A front that seems to have no extent is looked at ten times closer, again and again, down to this
# share of an exact output's spread, or this share of one replication's deviation. A step that takes
# more than this many iterations is the last, unless an extent has been glimpsed.
_CLOSEST_EXACT, _CLOSEST_NOISY, _LOOK_ITERATIONS = 1e-6, 0.03, 8


@dataclass
class Scaling:
    """What is carried from one iteration to the next.

    Attributes:
        asked: The last scale, at the tolerance that the user asked for.
        multiple: The multiple of it that the budget allows.
        steady: Whether designs are being confirmed.
        zoom: The factor on the tolerance of objectives with no extent; 0 once they were looked at.
        looking: The iterations spent at this zoom.
        glimpsed: Whether an extent showed at some time after the close look began.
        narrowed: The factor on each default margin.
    """

    asked: Scale | None = None
    multiple: float = 1.0
    steady: bool = False
    zoom: float = 1.0
    looking: int = 0
    narrowed: Array | float = 1.0
    glimpsed: bool = False

    def measure(
        self, context: Context, candidates: Candidates, predictor: Predictor, seen: Box
    ) -> Scale:
        """The scale at the tolerance asked. `seen` are the boxes of the spread designs."""
        outputs, m = context.problem.outputs, context.problem.outputs.m
        boxes = Box(candidates.center, candidates.above)
        likely = candidates.works & (outputs.excess(boxes).center <= 0).all(axis=1)
        front = boxes[likely] if likely.any() else boxes
        front = front[pareto_mask(front.center[:, :m])]
        inside = outputs.of_interest(front.center[:, :m], front.center[:, :m])
        values = predictor.training.data.values
        scale = measure_scale(
            context.options,
            outputs,
            front[inside] if inside.any() else front,
            seen,
            # A fit may overshoot what was seen, as to a negative probability.
            tried=candidates.center[: len(values)].clip(values.min(axis=0), values.max(axis=0)),
            loosening=self.multiple,
        )
        return replace(scale, margins=scale.margins * np.minimum(self.narrowed * self.multiple, 1))

    def working(self, context: Context, asked: Scale) -> Scale:
        return asked.times(self.multiple * np.where(self._doubted(context, asked), self.zoom, 1.0))

    def doubts(self, context: Context) -> bool:
        """Whether the front seems to have no extent, and that is still to be looked at closely."""
        return self.asked is not None and bool(self._doubted(context, self.asked).any())

    def look_closer(self, bounds: FrontBounds, *, doubts: bool, closed: bool) -> bool:
        """Note an iteration, with or without `doubts`. Returns whether the tolerance changed."""
        assert self.asked is not None
        if self.zoom != 1 and not (self.glimpsed or self.asked.flat.any()):
            self.glimpsed, self.zoom = True, self.zoom or 1.0
        if not doubts:
            return False
        self.looking += 1
        if not closed and (self.looking <= _LOOK_ITERATIONS or self.zoom == 1 or self.glimpsed):
            return False
        asked, closest = self.asked, _CLOSEST_NOISY * _least_noise(bounds)
        closest = np.maximum(closest, _CLOSEST_EXACT * asked.extent)
        least = float((closest / asked.tolerance)[asked.flat].max())
        self.zoom = max(self.zoom / 10, least) if closed and self.zoom > 2 * least else 0.0
        self.looking = 0
        return True

    def narrow_margins(self, context: Context, bounds: FrontBounds) -> bool:
        """Returns whether a margin changed, as it may until designs are confirmed."""
        if self.steady:
            return False
        factor = margins.narrowing(bounds, np.isnan(context.options.margins))
        in_use = np.minimum(self.narrowed, 1 / self.multiple)
        self.narrowed = np.where(factor < 1, in_use * factor, self.narrowed)
        return bool((factor < 1).any())

    def _doubted(self, context: Context, asked: Scale) -> Mask:
        relative = context.options.rtol is not None and len(asked.flat) > 1
        return asked.flat & (relative and self.zoom > 0 and self.multiple == 1)


def _least_noise(bounds: FrontBounds) -> Array:
    """Per objective, the least deviation of one measurement among designs that may be optimal."""
    data, noise = bounds.predictor.training.data, bounds.predictor.training.noise
    variance = data.variance if noise is None else noise.predict(data.x)
    contends = (bounds.may_meet & ~bounds.beaten)[: len(variance)]
    variance = variance[contends] if contends.any() else variance
    return np.asarray(np.sqrt(np.quantile(variance[:, : bounds.m], 0.1, axis=0)))
