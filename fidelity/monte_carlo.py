"""Stochastic simulators, refined by more replications."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fidelity import repeats
from fidelity.box import Array, Mask
from fidelity.intervals import Bound
from fidelity.layout import Declarations, Layout
from fidelity.options import Key
from fidelity.provider import Estimate, OutputError, Request
from fidelity.returned import require_function
from fidelity.sample import Sample
from fidelity.statistics import Statistic

_FIRST_CALL = 32
# The most replications asked of the simulator at once, which bounds its memory and ours.
_BLOCK = 16_384
# A vectorized simulator is not split finer: a transposed array must differ from a right one.
_SMALLEST_PIECE = 8
# A call aims this far past the size predicted to meet its target ...
_PAST = 1.01
# ... and adds at least this share of the sample, and this many replications.
_LEAST_SHARE, _LEAST_STEP = 0.02, 4


class Piece(NamedTuple):
    """Part of a call: the simulator is asked for each of `blocks` in turn, on one stream."""

    x: Any
    blocks: tuple[int, ...]
    seed: tuple[int, ...]
    outputs: tuple[str, ...]
    record: tuple[str, ...] = ()


class Drawn(NamedTuple):
    """What a piece gave: a sample for each group of outputs, and the first rows of its blocks.

    `recorded` has the sum of each recorded output.
    """

    samples: list[Sample]
    heads: list[Array]
    rng_used: bool
    recorded: Array


class MonteCarlo:
    """A stochastic simulator. The cost is the number of replications.

    Args:
        simulate: ``simulate(x, n, rng)``, giving `n` independent replications as an array
            (n, outputs). All its randomness must come from `rng`.
        vectorized: If false, ``simulate(x, rng)`` gives one replication.
        statistics: A list with one for each output, or a dict of some by name. Each refers to a
            simulated column by position or label. By default, an output is its column's mean.
        exact: The names or positions of outputs that have no noise.
        ranges: ``{output: (low, high)}`` for means whose replications never leave that range.
            Their boxes then hold for any distribution and any number of replications.

    >>> provider = MonteCarlo(lambda x, n, rng: x + rng.normal(size=(n, 2)))
    >>> provider.evaluate(Request(x=np.zeros(2), rng=np.random.default_rng(0))).samples
    32
    """

    def __init__(
        self,
        simulate: Callable[..., ArrayLike],
        *,
        vectorized: bool = True,
        statistics: Iterable[Statistic] | Mapping[Any, Statistic] | None = None,
        exact: Iterable[Key] | Key | None = None,
        ranges: Mapping[Any, tuple[float, float]] | None = None,
    ) -> None:
        if vectorized:
            hint = "; for one replication a call, simulate(x, rng), pass vectorized=False"
            require_function("simulate", simulate, "x, n, rng", hint)
        else:
            require_function("simulate", simulate, "x, rng", ", as vectorized is False")
        self.simulate, self.vectorized = simulate, bool(vectorized)
        self._declared = Declarations(statistics, exact, ranges)

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `statistics`, `exact` or `ranges` do not fit these outputs."""
        self._declared.layout(outputs)

    def declared_exact(self, outputs: tuple[str, ...]) -> Mask:
        return self._declared.layout(outputs).exact

    def forecast(self, request: Request) -> float:
        """The number of replications that this call will draw."""
        done = request.state["samples"][0]["count"] if request.state else 0
        if request.effort is not None:
            wanted = request.effort
        else:
            wanted = self._growth(request, done) if done else _FIRST_CALL
        allowed = np.floor(min(np.ceil(wanted), request.max_cost))
        return float(max(allowed, self._declared.fewest(request) - done, 1))

    def evaluate(self, request: Request) -> Estimate:
        return self.merge(request, [self.run(piece) for piece in self.split(request)])

    def split(self, request: Request) -> list[Piece]:
        count = int(self.forecast(request))
        parts = max(1, min(request.parts, count // (_SMALLEST_PIECE if self.vectorized else 1)))
        seeds = request.rng.integers(2**63, size=(parts, 2)).tolist()
        # Two equal halves show a simulator that reseeds itself, within a design's first call.
        halve = self.vectorized and request.state is None and parts <= 2
        return [
            Piece(request.x, _blocks(size, halve), tuple(seed), request.outputs, request.record)
            for size, seed in zip(_even(count, parts), seeds, strict=True)
        ]

    def run(self, piece: Piece) -> Drawn:
        rng = np.random.default_rng(piece.seed)
        untouched, columns = _position(rng), 0
        blocks, heads, recorded = [], [], np.zeros(len(piece.record))
        for n in piece.blocks:
            rows, others = self._draw(piece, n, rng, columns)
            recorded += others.sum(axis=0)
            columns = rows.shape[1]
            layout = self._declared.layout(piece.outputs, columns)
            blocks.append(
                [
                    Sample.of(values, group.statistic.order, group.statistic.keeps)
                    for group, values in zip(layout.groups, layout.observe(rows), strict=True)
                ]
            )
            heads.append(layout.used(rows[: repeats.HEAD]))
        return Drawn(_pooled(blocks), heads, _position(rng) != untouched, recorded)

    def merge(self, request: Request, results: Sequence[Drawn]) -> Estimate:
        state, rng_used = request.state, any(result.rng_used for result in results)
        heads = [head for result in results for head in result.heads]
        columns = {head.shape[1] for head in heads + ([state["seen"]["head"]] if state else [])}
        if len(columns) > 1:
            raise OutputError(
                f"expected simulate to give the same number of columns on every call; "
                f"got {sorted(columns)}"
            )
        seen = repeats.watch(state["seen"] if state else None, heads, rng_used)
        layout = self._declared.layout(request.outputs, columns.pop())
        earlier = [_restored(state)] if state else []
        samples = _pooled(earlier + [result.samples for result in results])
        bound, spread = _bounds(request, layout, samples)
        idle = not (rng_used or spread.any() or layout.exact.all() or np.any(request.spread))
        sums = sum((result.recorded for result in results), (state or {}).get("recorded", 0.0))
        state = {"samples": [sample.to_data() for sample in samples], "seen": seen}
        return Estimate(
            np.r_[bound.value, sums / samples[0].count],
            bound.error,
            cost=float(sum(result.samples[0].count for result in results)),
            state=state | ({"recorded": sums} if request.record else {}),
            std=bound.std,
            samples=samples[0].count,
            spread=spread,
            final=bool(layout.exact.all()),
            notice=self._without_randomness() if idle else "",
        )

    def _draw(
        self, piece: Piece, n: int, rng: np.random.Generator, columns: int
    ) -> tuple[Array, Array]:
        """The simulated columns, and the recorded ones."""
        declared, names = self._declared, piece.outputs
        if self.vectorized:
            returned = self.simulate(piece.x.copy(), n, rng)
            returned, recorded = declared.parted(returned, "simulate", names, piece.record, n)
            return declared.rows(returned, n, "simulate", names, columns), recorded
        kept: list[Array] = []
        each = (self.simulate(piece.x.copy(), rng) for _ in range(n))
        rest = declared.without_recorded(each, "simulate", names, piece.record, kept)
        return declared.stacked(rest, "simulate", names, columns), np.vstack(kept)

    def _growth(self, request: Request, done: int) -> float:
        """The replications to add: enough for the target if doubling gets there."""
        if request.target is None or not np.isfinite(request.target).any():
            return done
        layout = self._declared.layout(request.outputs, request.state["seen"]["head"].shape[1])
        _, error, std = _bounds(request, layout, _restored(request.state))[0]
        target = np.broadcast_to(request.target, error.shape)
        if (error > 2 * target).any() or np.isinf(error).any():
            return done
        # The normal part of an error falls as the root of the size, and the rest as the size.
        live = error > 0
        whole = error[live] / target[live]
        normal = np.minimum(
            -ndtri(layout.share(request.alpha) / 2) * std[live] / target[live], whole
        )
        root = (normal + np.sqrt(normal**2 + 4 * (whole - normal))).max(initial=0.0) / 2
        return min(done, max(done * (_PAST * root**2 - 1), _LEAST_SHARE * done, _LEAST_STEP))

    def _without_randomness(self) -> str:
        finding = "the replications repeat: all are equal, and simulate drew nothing from `rng`"
        if repeats.seeds_itself(self.simulate, 2 if self.vectorized else 1):
            raise OutputError(f"{finding}, so it seems to reseed itself. {repeats.ADVICE}")
        return f"{finding}. If it has a seed of its own, its errors are wrong. {repeats.ADVICE}"


def _bounds(request: Request, layout: Layout, samples: list[Sample]) -> tuple[Bound, Array]:
    def bound(i: int, alpha: float, spread: Array) -> Bound:
        return layout.groups[i].statistic.bound(samples[i], alpha, spread)

    return layout.bounds(request, [(sample.low, sample.high) for sample in samples], bound)


def _restored(state: dict[str, Any]) -> list[Sample]:
    return [Sample(**data) for data in state["samples"]]


def _pooled(parts: list[list[Sample]]) -> list[Sample]:
    return [Sample.merged(group) for group in zip(*parts, strict=True)]


def _even(count: int, parts: int) -> list[int]:
    return [count // parts + (i < count % parts) for i in range(parts)]


def _blocks(count: int, halve: bool) -> tuple[int, ...]:
    if halve and 2 * _SMALLEST_PIECE <= count <= _BLOCK:
        return (count // 2, count // 2, 1)[: 2 + count % 2]
    return tuple(_even(count, ceil(count / _BLOCK)))


def _position(rng: np.random.Generator) -> tuple[Any, int]:
    """Whatever changes when a generator is drawn from, or spawns others."""
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
