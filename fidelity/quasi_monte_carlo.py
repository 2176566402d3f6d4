"""Deterministic models of uncertain inputs, refined by more scrambled Sobol' points."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fidelity import controls, pairing
from fidelity.box import Array, Mask
from fidelity.intervals import Bound, sequence_multiplier
from fidelity.layout import SMALLEST_PIECE, Declarations
from fidelity.options import Key
from fidelity.provider import Estimate, OutputError, Request
from fidelity.returned import require_function, require_switch
from fidelity.sobol import Inputs
from fidelity.statistics import Statistic

# A few long sequences give the best centre, and many give the best knowledge of its error. So a
# design starts with the first number of them, and has at least the second once they are this long.
_FIRST_SEQUENCES, _SEQUENCES, _LONG = 8, 16, 32
_FIRST_LENGTH = 4
# Up to this many sequences are used to land on a target that doubling their length would pass.
_MOST_SEQUENCES = 32
# The most points given to the model at once, which bounds its memory.
_BLOCK = 16_384


class Piece(NamedTuple):
    """Part of a call: the model is run on the inputs `u` (n, k)."""

    x: Any
    u: Array
    outputs: tuple[str, ...]
    record: tuple[str, ...] = ()


class QuasiMonteCarlo:
    """A deterministic model whose inputs are uncertain. The cost is the number of model runs.

    Each design gets several independently scrambled Sobol' sequences, and their disagreement gives
    the error. For a smooth model of a few inputs it falls about as 1/n, not as its root.

    Args:
        model: ``model(x, u)``, giving an array (n, outputs) for inputs `u` of shape (n, k).
        inputs: The k independent inputs, as SciPy distributions such as ``stats.norm(0, 0.1)``.
        vectorized: If false, ``model(x, u)`` takes one row of inputs and gives one row.
        statistics: One for each output, as for `MonteCarlo`. By default, the mean of each column.
        exact: The names or positions of outputs that do not depend on the inputs.
        common: Give every design the same points, so that differences between designs are sharp.

    Examples:
        >>> import numpy as np
        >>> from scipy import stats
        >>> from sabba import QuasiMonteCarlo, Request
        >>> provider = QuasiMonteCarlo(lambda x, u: x + u, [stats.norm(), stats.expon()])
        >>> provider.evaluate(Request(x=np.zeros(2), rng=np.random.default_rng(0))).cost
        32.0
    """

    def __init__(
        self,
        model: Callable[[Array, Array], ArrayLike],
        inputs: Any,
        *,
        vectorized: bool = True,
        statistics: Iterable[Statistic] | Mapping[Any, Statistic] | None = None,
        exact: Iterable[Key] | Key | None = None,
        common: bool = False,
    ) -> None:
        require_function("model", model, "x, u")
        self.model, self.vectorized = model, bool(vectorized)
        self.common = require_switch("common", common)
        self._inputs = Inputs(inputs)
        self._declared = Declarations(statistics, exact, None)

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise if `statistics` or `exact` do not fit these outputs."""
        self._declared.layout(outputs)

    def declared_exact(self, outputs: tuple[str, ...]) -> Mask:
        return self._declared.layout(outputs).exact

    def forecast(self, request: Request) -> float:
        """The number of model runs that this call will make."""
        return float(np.prod(self._next_shape(request)) - np.prod(_shape(request)))

    def evaluate(self, request: Request) -> Estimate:
        """Run further points of each sequence, as `Provider.evaluate` describes."""
        return self.merge(request, [self.run(piece) for piece in self.split(request)])

    def split(self, request: Request) -> list[Piece]:
        (had, done), (sequences, length) = _shape(request), self._next_shape(request)
        new = range(had, sequences) if length == done else range(sequences)
        u = self._inputs.points(self._seed(request), new, done if length > done else 0, length)
        parts = min(request.parts, len(u) // (SMALLEST_PIECE if self.vectorized else 1))
        blocks = np.array_split(u, max(parts, ceil(len(u) / _BLOCK)))
        return [Piece(request.x, block, request.outputs, request.record) for block in blocks]

    def run(self, piece: Piece) -> Array:
        """The model's columns, and then the recorded ones."""
        declared, names, n = self._declared, piece.outputs, len(piece.u)
        if self.vectorized:
            returned = self.model(piece.x.copy(), piece.u.copy())
            returned, recorded = declared.parted(returned, "model", names, piece.record, n)
            return np.hstack([declared.rows(returned, n, "model", names), recorded])
        kept: list[Array] = []
        each = (self.model(piece.x.copy(), u) for u in piece.u.copy())
        rest = declared.without_recorded(each, "model", names, piece.record, kept)
        return np.hstack([declared.stacked(rest, "model", names), np.vstack(kept)])

    def merge(self, request: Request, results: Sequence[Array]) -> Estimate:
        (had, done), (sequences, length) = _shape(request), self._next_shape(request)
        sums = (request.state or {}).get("recorded", np.zeros(len(request.record)))
        if count := len(request.record):
            sums = sums + sum(rows[:, -count:].sum(axis=0) for rows in results)
            results = [rows[:, :-count] for rows in results]
        earlier = [request.state["rows"]] if request.state else []
        if len(columns := {rows.shape[-1] for rows in [*earlier, *results]}) > 1:
            raise OutputError(
                "expected model to give the same number of columns on every call; "
                f"got {sorted(columns)}"
            )
        longer, width = length > done, columns.pop()
        layout = self._declared.layout(request.outputs, width)
        new = layout.used(np.concatenate(results))
        new = new.reshape(sequences if longer else sequences - had, -1, width)
        rows = np.concatenate([*earlier, new], axis=int(longer))
        observed = layout.observe(rows.reshape(-1, width))
        scores = None
        if controls.worthwhile(sequences * length, len(self._inputs)):
            shares = self._inputs.shares(self._seed(request), range(sequences), 0, length)
            scores = ndtri(shares)[None]

        def bound(i: int, alpha: float, spread: Array) -> Bound:
            values = observed[i].reshape(-1, sequences, length)
            return layout.groups[i].statistic.bound_sequences(values, alpha, spread, scores)

        ends = [(values.min(axis=1), values.max(axis=1)) for values in observed]
        box, spread, _ = layout.bounds(request, ends, bound)
        state = {"rows": rows, "seed": self._seed(request), "error": box.error.copy()}
        state |= {"value": box.value.copy()} if self.common else {}
        return Estimate(
            np.r_[box.value, sums / (sequences * length)],
            box.error,
            cost=float(sequences * length - had * done),
            state=state | ({"recorded": sums} if request.record else {}),
            std=box.std,
            spread=spread,
            final=bool(layout.exact.all()),
        )

    def paired(self, state: dict[str, Any], outputs: tuple[str, ...]) -> pairing.Paired:
        """Under `common`, what each of a design's sequences gave."""
        sequences, length, width = state["rows"].shape
        layout = self._declared.layout(outputs, width)
        each = pairing.influences(layout, state["rows"].reshape(-1, width))
        means, none = each.reshape(-1, sequences, length).mean(axis=2), np.zeros(len(each), bool)
        return pairing.Paired(state["value"], sequences * length, means, length, none, none)

    def _seed(self, request: Request) -> list[int]:
        """The scrambling. It is read from a copy of the stream, so is the same each time."""
        if request.state:
            return list(request.state["seed"])
        rng = np.random.default_rng(request.common) if self.common else deepcopy(request.rng)
        return list(rng.integers(2**63, size=2).tolist())

    def _next_shape(self, request: Request) -> tuple[int, int]:
        """The number of sequences and their length after this call; only one of them grows."""
        sequences, length = _shape(request)
        if not sequences:
            needed = max(self._declared.fewest(request) / _FIRST_SEQUENCES, _FIRST_LENGTH)
            return _FIRST_SEQUENCES, 2 ** ceil(log2(needed))
        more = _landing(request, sequences)
        if not more and sequences < _SEQUENCES and length >= _LONG:
            more = _SEQUENCES - sequences
        if (more or sequences) * length > request.max_cost:
            more = max(int(request.max_cost // length), 1)
        return (sequences + more, length) if more else (sequences, 2 * length)


def _shape(request: Request) -> tuple[int, int]:
    return request.state["rows"].shape[:2] if request.state else (0, 0)


def _landing(request: Request, sequences: int) -> int:
    """How many more sequences should meet the target, or 0 if longer ones are the better buy."""
    if request.target is None or not np.isfinite(request.target).any():
        return 0
    error = request.state["error"]
    if np.isinf(error).any():
        return 0
    for more in range(2, min(sequences // 2, _MOST_SEQUENCES - sequences) + 1):
        now, then = (
            sequence_multiplier(count, 0.0, request.alpha) / np.sqrt(count)
            for count in (sequences, sequences + more)
        )
        if (error * max(then / now, sequences / (sequences + more)) <= request.target).all():
            return more
    return 0
