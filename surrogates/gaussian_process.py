"""The default surrogate: Gaussian processes whose scale, roughness and reach follow the data.

Each output has one process over the whole cube, of the family with the most evidence, which may
warp it. An output that proves rough, or has many designs, also gets a local process in each cell of
the cube, fitted to the designs nearest that cell, and uses it where it predicts held-out values
better. Every process has a bounded training set, so no step factorises a large matrix.

With cheaper levels, each has such a model, and is the base of the next. All share the warps of the
cheapest, which has the most data: that of the output, and those of the variables.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from fidelity.box import Array, Box, Indices, Mask
from surrogates.cells import locate, partition
from surrogates.families import FAMILIES
from surrogates.posterior import Posterior
from surrogates.protocol import DEVIATIONS, Observations
from surrogates.selection import Selection, digest, subsample
from surrogates.warp import Warp

# A local process is trained on this many designs a variable, and on at least the second number.
# They are tried past 1.25 times as many designs on a rough output, and twice that on any.
_LOCAL_PER_VARIABLE, _LEAST_LOCAL = 50, 128
# No process is trained on more designs than this.
_MOST_DESIGNS = 1200
# The log score by which a local process must beat the whole, for having its own parameters.
_LOCAL_HANDICAP = 2.0
_WHOLE = "whole"


class _Level:
    """One output at one level, on the warped scale: a process for each cell of a partition."""

    def __init__(self, selections: dict[str, Selection]) -> None:
        self.selections = selections
        self.base: _Level | None = None
        self.processes: dict[str, Posterior] = {}
        self._last: tuple[bytes, Array, Array] | None = None
        self._cache: dict[str, Posterior] = {}

    def fit(self, data: Observations, base: _Level | None) -> None:
        self.base, self._last, trained = base, None, subsample(data, _MOST_DESIGNS)
        if base is not None:
            self.warp: Warp = base.warp
            data = self.warp.latent(data)
        whole = self._process(_WHOLE, data, trained)
        self.processes = {"": whole}
        if base is not None:
            return
        self.warp = self.selections[_WHOLE].warp
        size = min(max(_LOCAL_PER_VARIABLE * data.x.shape[1], _LEAST_LOCAL), _MOST_DESIGNS)
        alone = min(1.25 * size * (1 if whole.family.rough else 2), _MOST_DESIGNS)
        # The fine family's lengths vary over the cube already.
        if len(data) <= (_MOST_DESIGNS if whole.family.fine else alone):
            return
        if self.warp.a is not None and data.variance.any():
            data = self.warp.latent(data, self.warp.inverse(whole.predict(data.x)[0]))
        else:
            data = self.warp.latent(data)
        self.processes, scores = {}, _scores(whole, data, trained)
        for cell in partition(data.x, size // 2):
            rows = cell.nearest(data.x, size)
            local, own = self._process(cell.name, data, rows), np.isin(rows, cell.rows)
            gain = local.held_out_scores()[own].sum() - scores[rows[own]].sum()
            self.processes[cell.name] = local if gain > _LOCAL_HANDICAP else whole
        for store in (self.selections, self._cache):
            for name in store.keys() - {*self.processes, _WHOLE}:
                del store[name]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The last answer is kept, since each level above asks for it again."""
        if self._last is None or self._last[0] != x.tobytes():
            mean, std = np.empty((2, len(x)))
            for process, rows in self._assign(x).items():
                mean[rows], std[rows] = process.predict(x[rows])
            self._last = x.tobytes(), mean, std
        return self._last[1], self._last[2]

    def covariance(self, a: Array, b: Array) -> Array:
        """Errors of different processes count as independent."""
        covariance, of_b = np.zeros((len(a), len(b))), self._assign(b)
        for process, rows in self._assign(a).items():
            if process in of_b:
                left = a[rows]
                right = left if b is a else b[of_b[process]]
                covariance[np.ix_(rows, of_b[process])] = process.covariance(left, right)
        return covariance

    def regressors(self, x: Array) -> Array:
        mean = self.predict(x)[0][:, None]
        return mean if self.base is None else np.c_[mean, mean[:, 0] - self.base.predict(x)[0]]

    def bend(self, x: Array) -> Array:
        if self.base is not None:
            return self.base.bend(x)
        best = self.selections[_WHOLE].choices[0]
        return FAMILIES[best.family].bend(best.theta, x)[0]

    def inherited(self, x: Array) -> Array:
        """(levels below, n): the part of the deviation that comes from each and those below it."""
        if self.base is None:
            return np.empty((0, len(x)))
        below = np.vstack([self.base.inherited(x), self.base.predict(x)[1]])
        return self.processes[""].gain * below

    def _process(self, name: str, data: Observations, rows: Indices) -> Posterior:
        if name not in self.selections:
            whole = self.selections.get(_WHOLE)
            self.selections[name] = whole.local() if whole else Selection(self.base is None)
        selection = self.selections[name]
        if self.base or name not in self._cache or selection.digest != digest(data[rows]):
            self._cache[name] = selection.update(data, rows, self.base)
        return self._cache[name]

    def _assign(self, x: Array) -> dict[Posterior, Indices]:
        if "" in self.processes:
            return {self.processes[""]: np.arange(len(x))} if len(x) else {}
        assigned: dict[Posterior, list[Indices]] = {}
        for name, rows in locate(x, set(self.processes)).items():
            assigned.setdefault(self.processes[name], []).append(rows)
        return {process: np.concatenate(rows) for process, rows in assigned.items() if len(x)}


class GaussianProcess:
    """A surrogate on GPyTorch kernels, with each box's own noise."""

    takes_shared_noise = True

    def __init__(self) -> None:
        # By output, the count of cheaper levels, and the level among them.
        self._levels: dict[tuple[int, int, int], _Level] = {}
        self._outputs: list[_Level] = []

    def fit(self, data: Observations) -> None:
        count, self._outputs = len(data.cheaper), []
        self._levels = {key: level for key, level in self._levels.items() if key[1] == count}
        with _plain_torch():
            for j in range(data.values.shape[1]):
                own, base = data.output(j), None
                for k, observed in enumerate([*own.cheaper, own]):
                    level = self._levels.setdefault((j, count, k), _Level({}))
                    level.fit(observed, base)
                    base = level
                self._outputs.append(level)

    def predict(self, x: Array) -> Box:
        """The median, and three deviations along the tangent of the warp there."""
        median, std = np.empty((2, len(x), len(self._outputs)))
        with _plain_torch():
            for j, level in enumerate(self._outputs):
                mean, deviation = level.predict(x)
                median[:, j] = level.warp.inverse(mean)
                std[:, j] = deviation / level.warp.slope(median[:, j])
        return Box(median, DEVIATIONS * std)

    def covariance(self, a: Array, b: Array) -> Array:
        with _plain_torch():
            return np.array(
                [
                    level.covariance(a, b) / np.outer(_slope(level, a), _slope(level, b))
                    for level in self._outputs
                ]
            )

    def inherited(self, x: Array) -> Array:
        with _plain_torch():
            return np.stack([level.inherited(x) / _slope(level, x) for level in self._outputs], -1)

    def shifted(self, center: Array, offset: Array) -> Array:
        pairs = zip(self._outputs, center.T, offset.T, strict=True)
        return np.array([level.warp.shifted(y, step) for level, y, step in pairs]).T

    def offsets(self, center: Array, values: Array) -> Array:
        pairs = zip((level.warp for level in self._outputs), center.T, values.T, strict=True)
        return np.array([(warp(to) - warp(y)) / warp.slope(y) for warp, y, to in pairs]).T

    def roughness(self) -> Mask:
        """The outputs that may have kinks, anywhere."""
        return np.array(
            [
                _cheapest(level).selections[_WHOLE].may_be_rough
                or any(p.family.rough for p in _own(level))
                for level in self._outputs
            ]
        )

    def pointedness(self) -> Mask:
        """The outputs that no analytic family fits best, or only once their low end is flattened.

        A noisy cone often passes for smooth, and under such a warp any cone passes for a bowl.
        """
        return np.array(
            [
                level.warp.flattens_low_end or not all(p.family.analytic for p in _own(level))
                for level in self._outputs
            ]
        )

    def memory(self) -> Any:
        return [
            [list(key), {name: each.to_data() for name, each in level.selections.items()}]
            for key, level in self._levels.items()
        ]

    def restore(self, memory: Any) -> None:
        self._levels = {
            (j, count, k): _Level({name: Selection.from_data(s) for name, s in selections.items()})
            for (j, count, k), selections in memory
        }


def _cheapest(level: _Level) -> _Level:
    return _cheapest(level.base) if level.base else level


def _own(level: _Level) -> list[Posterior]:
    """The processes that give an output its shape: those of the cheapest level."""
    return list(_cheapest(level).processes.values())


def _slope(level: _Level, x: Array) -> Array:
    curved = level.warp.a is not None
    return level.warp.slope(level.warp.inverse(level.predict(x)[0]) if curved else np.zeros(len(x)))


def _scores(process: Posterior, data: Observations, trained: Indices) -> Array:
    """Each value's log density under a process that has not seen it."""
    scores, others = np.empty(len(data)), np.setdiff1d(np.arange(len(data)), trained)
    scores[trained] = process.held_out_scores()
    mean, std = process.predict(data.x[others])
    variance = np.maximum(std**2 + data.variance[others, 0], np.finfo(float).tiny)
    scores[others] = -0.5 * (np.log(variance) + (data.values[others, 0] - mean) ** 2 / variance)
    return scores


@contextmanager
def _plain_torch() -> Iterator[None]:
    """Whatever the caller has set. One thread is the fastest here, and rounds alike everywhere."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False):
            yield
    finally:
        torch.set_num_threads(threads)
