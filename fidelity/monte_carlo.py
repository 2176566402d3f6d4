"""Stochastic simulators, refined by more replications."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fidelity import pairing, repeats
from fidelity.box import Array, Mask
from fidelity.intervals import Bound
from fidelity.layout import SMALLEST_PIECE, Boxes, Declarations, Layout
from fidelity.options import Key
from fidelity.provider import Estimate, OutputError, Request
from fidelity.returned import require_function, require_switch
from fidelity.sample import Sample
from fidelity.statistics import Statistic

_FIRST_CALL = 32
# The most replications asked of the simulator at once, which bounds its memory and ours.
_BLOCK = 16_384
# A call aims this far past the size predicted to meet its target ...
_PAST = 1.01
# ... and adds at least this share of the sample, and this many replications.
_LEAST_SHARE, _LEAST_STEP = 0.02, 4
# Under common random numbers, this many of a design's replications are kept to be paired.
_KEPT = 32_768


class Piece(NamedTuple):
    """Part of a call: the simulator is asked for each of `blocks` in turn, on one stream.

    Under common random numbers each replication has its own, and they count from `first`.
    """

    x: Any
    blocks: tuple[int, ...]
    seed: tuple[int, ...]
    outputs: tuple[str, ...]
    record: tuple[str, ...] = ()
    first: int | None = None


class Drawn(NamedTuple):
    """What a piece gave: a sample for each group of outputs, and the first rows of its blocks.

    `recorded` has the sum of each recorded output, and `kept` the rows to be paired.
    """

    samples: list[Sample]
    heads: list[Array]
    rng_used: bool
    recorded: Array
    kept: list[Array]


class _Streams:
    """The generator for each call of a piece, and whether any was drawn from."""

    def __init__(self, piece: Piece) -> None:
        self._seed, self._next, self._used = piece.seed, piece.first, False
        self._start(np.random.SeedSequence(piece.seed))

    @property
    def used(self) -> bool:
        return self._used or _position(self._rng) != self._untouched

    def next(self) -> np.random.Generator:
        if self._next is not None:
            self._used = self.used
            self._start(np.random.SeedSequence(self._seed, spawn_key=(self._next,)))
            self._next += 1
        return self._rng

    def _start(self, seed: np.random.SeedSequence) -> None:
        self._rng = np.random.default_rng(seed)
        self._untouched = None if self._used else _position(self._rng)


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
        common: Give replication k of every design the same stream. Each is then a call with
            ``n=1``. It pays when nearby designs use their numbers for the same things.

    Examples:
        >>> import numpy as np
        >>> from sabba import MonteCarlo, Request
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
        common: bool = False,
    ) -> None:
        if vectorized:
            hint = "; for one replication a call, simulate(x, rng), pass vectorized=False"
            require_function("simulate", simulate, "x, n, rng", hint)
        else:
            require_function("simulate", simulate, "x, rng", ", as vectorized is False")
        self.simulate, self.vectorized = simulate, bool(vectorized)
        self.common = require_switch("common", common)
        self._declared = Declarations(statistics, exact, ranges)

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `statistics`, `exact` or `ranges` do not fit these outputs."""
        self._declared.layout(outputs)

    def declared_exact(self, outputs: tuple[str, ...]) -> Mask:
        return self._declared.layout(outputs).exact

    def forecast(self, request: Request) -> float:
        """The number of replications that this call will draw."""
        done = _count(request.state)
        if request.effort is not None:
            wanted = request.effort
        else:
            wanted = self._growth(request, done) if done else _FIRST_CALL
        allowed = np.floor(min(np.ceil(wanted), request.max_cost))
        return float(max(allowed, self._declared.fewest(request) - done, 1))

    def evaluate(self, request: Request) -> Estimate:
        """Draw further replications, as `Provider.evaluate` describes."""
        return self.merge(request, [self.run(piece) for piece in self.split(request)])

    def split(self, request: Request) -> list[Piece]:
        count = int(self.forecast(request))
        parts = max(1, min(request.parts, count // (SMALLEST_PIECE if self.vectorized else 1)))
        seeds = request.rng.integers(2**63, size=(parts, 2)).tolist()
        # Two equal halves show a simulator that reseeds itself, within a design's first call.
        halve = self.vectorized and request.state is None and parts <= 2
        sizes, names = _even(count, parts), (request.outputs, request.record)
        if self.common:
            firsts = accumulate(sizes, initial=_count(request.state))
            return [
                Piece(request.x, _blocks(size, halve), request.common, *names, first)
                for size, first in zip(sizes, firsts, strict=False)
            ]
        return [
            Piece(request.x, _blocks(size, halve), tuple(seed), *names)
            for size, seed in zip(sizes, seeds, strict=True)
        ]

    def run(self, piece: Piece) -> Drawn:
        streams, columns = _Streams(piece), 0
        blocks, heads, kept, recorded = [], [], [], np.zeros(len(piece.record))
        for n in piece.blocks:
            rows, others = self._draw(piece, n, streams, columns)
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
            if piece.first is not None and piece.first < _KEPT:
                kept.append(layout.used(rows))
        return Drawn(_pooled(blocks), heads, streams.used, recorded, kept)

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
        bound, spread, shares = _bounds(request, layout, samples)
        idle = not (rng_used or spread.any() or layout.exact.all() or np.any(request.spread))
        sums = sum((result.recorded for result in results), (state or {}).get("recorded", 0.0))
        state = {"samples": [sample.to_data() for sample in samples], "seen": seen}
        value, error = bound.value, bound.error
        if self.common:
            before = [request.state["rows"]] if request.state else []
            rows = np.vstack(before + [rows for result in results for rows in result.kept])
            state |= {"rows": rows[:_KEPT], "value": value.copy()}
            if (borrowed := _borrowed(request, layout, state, shares)) is not None:
                value = np.where(borrowed.error < error, borrowed.value, value)
                error = np.minimum(borrowed.error, error)
        return Estimate(
            np.r_[value, sums / samples[0].count],
            error,
            cost=float(sum(result.samples[0].count for result in results)),
            state=state | ({"recorded": sums} if request.record else {}),
            std=bound.std,
            samples=samples[0].count,
            spread=spread,
            final=bool(layout.exact.all()),
            notice=self._without_randomness() if idle else "",
        )

    def paired(self, state: dict[str, Any], outputs: tuple[str, ...]) -> pairing.Paired:
        """Under `common`, what a design's own replications gave."""
        layout = self._declared.layout(outputs, state["rows"].shape[1])
        return pairing.Paired.of(layout, state["rows"], state["value"], _count(state))

    def _draw(self, piece: Piece, n: int, streams: _Streams, columns: int) -> tuple[Array, Array]:
        """The simulated columns, and the recorded ones."""
        declared, names = self._declared, piece.outputs
        if self.vectorized:
            drawn = []
            for size in [1] * n if self.common else [n]:
                returned = self.simulate(piece.x.copy(), size, streams.next())
                returned, others = declared.parted(returned, "simulate", names, piece.record, size)
                drawn.append((declared.rows(returned, size, "simulate", names, columns), others))
                columns = drawn[-1][0].shape[1]
            rows, recorded = (np.vstack(part) for part in zip(*drawn, strict=True))
            return rows, recorded
        kept: list[Array] = []
        each = (self.simulate(piece.x.copy(), streams.next()) for _ in range(n))
        rest = declared.without_recorded(each, "simulate", names, piece.record, kept)
        return declared.stacked(rest, "simulate", names, columns), np.vstack(kept)

    def _growth(self, request: Request, done: int) -> float:
        """The replications to add: enough for the target if doubling gets there."""
        if request.target is None or not np.isfinite(request.target).any():
            return done
        layout = self._declared.layout(request.outputs, request.state["seen"]["head"].shape[1])
        (_, error, std), _, shares = _bounds(request, layout, _restored(request.state))
        target = np.broadcast_to(request.target, error.shape)
        if (borrowed := _borrowed(request, layout, request.state, shares)) is not None:
            # The box that is the fewer replications from its target sets the pace.
            room = np.sqrt(np.maximum(target**2 - borrowed.inherited**2, 0))
            with np.errstate(divide="ignore", invalid="ignore"):
                target = np.fmax(target, error * room / borrowed.own)
        if (error > 2 * target).any() or np.isinf(error).any():
            return done
        # The normal part of an error falls as the root of the size, and the rest as the size.
        live = error > 0
        whole = error[live] / target[live]
        normal = np.minimum(-ndtri(shares[live] / 2) * std[live] / target[live], whole)
        root = (normal + np.sqrt(normal**2 + 4 * (whole - normal))).max(initial=0.0) / 2
        return min(done, max(done * (_PAST * root**2 - 1), _LEAST_SHARE * done, _LEAST_STEP))

    def _without_randomness(self) -> str:
        finding = "the replications repeat: all are equal, and simulate drew nothing from `rng`"
        if repeats.seeds_itself(self.simulate, 2 if self.vectorized else 1):
            raise OutputError(f"{finding}, so it seems to reseed itself. {repeats.ADVICE}")
        return f"{finding}. If it has a seed of its own, its errors are wrong. {repeats.ADVICE}"


def _bounds(
    request: Request, layout: Layout, samples: list[Sample], shares: Array | None = None
) -> Boxes:
    def bound(i: int, alpha: float, spread: Array) -> Bound:
        return layout.groups[i].statistic.bound(samples[i], alpha, spread)

    return layout.bounds(request, [(sample.low, sample.high) for sample in samples], bound, shares)


def _borrowed(
    request: Request, layout: Layout, state: dict[str, Any], shares: Array
) -> pairing.Borrowed | None:
    """The boxes that the request's controls allow, if any have run further than this design."""
    n = _count(state)
    controls = [
        (other["rows"][:n], _bounds(request, layout, _restored(other), shares)[0])
        for other in request.controls
        if _count(other) > n
    ]
    if not controls or not pairing.FEWEST_PAIRED <= n <= _KEPT:
        return None
    return pairing.borrow(layout, state["rows"], controls, shares)


def _count(state: dict[str, Any] | None) -> int:
    return int(state["samples"][0]["count"]) if state else 0


def _restored(state: dict[str, Any]) -> list[Sample]:
    return [Sample(**data) for data in state["samples"]]


def _pooled(parts: list[list[Sample]]) -> list[Sample]:
    return [Sample.merged(group) for group in zip(*parts, strict=True)]


def _even(count: int, parts: int) -> list[int]:
    return [count // parts + (i < count % parts) for i in range(parts)]


def _blocks(count: int, halve: bool) -> tuple[int, ...]:
    if halve and 2 * SMALLEST_PIECE <= count <= _BLOCK:
        return (count // 2, count // 2, 1)[: 2 + count % 2]
    return tuple(_even(count, ceil(count / _BLOCK)))


def _position(rng: np.random.Generator) -> tuple[Any, int]:
    """Whatever changes when a generator is drawn from, or spawns others."""
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
