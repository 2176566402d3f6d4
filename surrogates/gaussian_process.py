"""The default surrogate: Gaussian processes whose roughness and reach follow the data.

Each output has one process over the whole cube, of the covariance family with the most evidence.
An output that proves rough also gets a local process in each cell of the cube, fitted to the
designs nearest that cell, and uses it where it predicts held-out values better. Past a bounded
number of designs only local processes remain, so no step factorises a large matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from fidelity.box import Array, Box, Indices
from surrogates.cells import Cell, locate, partition
from surrogates.kernels import FAMILIES
from surrogates.posterior import Choice, Posterior, Training
from surrogates.protocol import DEVIATIONS, Observations

# A local process is trained on this many designs a variable, within these bounds.
_LOCAL_PER_VARIABLE = 50
_LOCAL_SIZE = (128, 1000)
# The one process over the whole cube is kept up to this many times as many designs.
_GLOBAL_FACTOR = 2.5
# The log score by which a local process must beat it, for having fitted its own parameters.
_LOCAL_HANDICAP = 2.0
# Parameters are fitted again, and families compared again, after this much news (see `_news`).
_REFIT, _RECOMPARE = 0.2, 0.6
# A family whose log evidence trails by more than this sits out the next comparison.
_OUT_OF_RACE = 12.0
_EVALUATIONS = 25
_LOOKS_ROUGH = 0.5
_WHOLE = "whole"


@dataclass
class _Fitted:
    """The parameters of one process: every family's, the best first, and the data they saw."""

    choices: list[Choice]
    weights: Array
    rows: Indices
    news: float = 0.0


class GaussianProcess:
    """A surrogate on GPyTorch kernels, with each box's own noise."""

    def __init__(self) -> None:
        self._fitted: dict[tuple[int, str], _Fitted] = {}
        self._cache: dict[tuple[int, str], tuple[bytes, Posterior]] = {}
        self._outputs: list[dict[str, Posterior]] = []

    def fit(self, data: Observations) -> None:
        with _one_thread():
            self._outputs = [self._fit(j, data.output(j)) for j in range(data.values.shape[1])]

    def predict(self, x: Array) -> Box:
        mean, std = np.empty((2, len(x), len(self._outputs)))
        with _one_thread():
            for j, processes in enumerate(self._outputs):
                for process, rows in _assign(processes, x).items():
                    mean[rows, j], std[rows, j] = process.predict(x[rows])
        return Box(mean, DEVIATIONS * std)

    def covariance(self, a: Array, b: Array) -> Array:
        """Errors of different processes count as independent."""
        covariance = np.zeros((len(self._outputs), len(a), len(b)))
        with _one_thread():
            for j, processes in enumerate(self._outputs):
                of_b = _assign(processes, b)
                for process, rows in _assign(processes, a).items():
                    if process in of_b:
                        left = a[rows]
                        right = left if b is a else b[of_b[process]]
                        covariance[j][np.ix_(rows, of_b[process])] = process.covariance(left, right)
        return covariance

    def memory(self) -> Any:
        return [
            [
                j,
                name,
                [[c.family, c.theta, c.evidence] for c in f.choices],
                f.weights,
                f.rows,
                f.news,
            ]
            for (j, name), f in self._fitted.items()
        ]

    def restore(self, memory: Any) -> None:
        self._fitted = {
            (j, name): _Fitted([Choice(*choice) for choice in choices], weights, rows, news)
            for j, name, choices, weights, rows, news in memory
        }

    def _fit(self, j: int, data: Observations) -> dict[str, Posterior]:
        """Output `j`'s process for each cell of a partition."""
        size = int(np.clip(_LOCAL_PER_VARIABLE * data.x.shape[1], *_LOCAL_SIZE))
        whole = None
        if len(data) <= _GLOBAL_FACTOR * size:
            whole = self._process((j, _WHOLE), data, np.arange(len(data)))
            if not whole.rough or len(data) <= 1.25 * size:
                return {"": whole}
            scores = whole.held_out_scores()
        processes = {}
        for cell in partition(data.x, size // 2):
            rows = cell.nearest(data.x, size)
            local = self._process((j, cell.name), data, rows)
            better = whole is None or _gain(cell, rows, local, scores) > _LOCAL_HANDICAP
            processes[cell.name] = local if better or whole is None else whole
        live = {*processes, *([_WHOLE] if whole else [])}
        for store in (self._fitted, self._cache):
            for key in [key for key in store if key[0] == j and key[1] not in live]:
                del store[key]
        return processes

    def _process(self, key: tuple[int, str], data: Observations, rows: Indices) -> Posterior:
        """The process on `rows`, fitted again only as far as its data have changed."""
        data = data[rows]
        signature = b"".join(a.tobytes() for a in (data.x, data.values, data.std, data.bias))
        if key in self._cache and self._cache[key][0] == signature:
            return self._cache[key][1]
        training = Training(data)
        weights = 1 / np.sqrt(data.variance[:, 0] + (1e-6 * training.scale) ** 2 + 1e-300)
        fitted = self._fitted.get(key)
        if fitted is None:
            parent = self._parent(key)
            fitted = _Fitted(_compare(training, parent.choices if parent else []), weights, rows)
        elif (news := _news(fitted, rows, weights)) >= _REFIT:
            best, *others = fitted.choices
            if fitted.news + news >= _RECOMPARE:
                fitted = _Fitted(_compare(training, fitted.choices), weights, rows)
            else:
                refitted = training.fit(best.family, best.theta, _EVALUATIONS)
                fitted = _Fitted([refitted, *others], weights, rows, fitted.news + news)
        self._fitted[key] = fitted
        self._cache[key] = signature, Posterior(training, fitted.choices[0])
        return self._cache[key][1]

    def _parent(self, key: tuple[int, str]) -> _Fitted | None:
        j, name = key
        names = [name[:length] for length in reversed(range(len(name)))] + [_WHOLE]
        return next((self._fitted[j, n] for n in names if (j, n) in self._fitted), None)


def _compare(training: Training, earlier: list[Choice]) -> list[Choice]:
    """Fit the families, best first. One far behind rests for a turn, and its deficit halves."""
    known = {choice.family: choice for choice in earlier}
    lead = max((choice.evidence for choice in earlier), default=0.0)
    fitted, resting = [], []
    for name, family in FAMILIES.items():
        old = known.get(name)
        best = max(fitted, key=lambda choice: choice.evidence, default=None)
        if family.special and not (old and old.evidence == lead):
            evidence = {choice.family: choice.evidence for choice in fitted}
            if "creased" not in evidence or evidence["creased"] < evidence.get("smooth", -np.inf) - _LOOKS_ROUGH:
                continue
        if old and lead - old.evidence > _OUT_OF_RACE:
            resting.append(old)
            continue
        start = old.theta if old else family.start(training.x.shape[1])
        if name == "ridged" and best and not (old and old.evidence == lead):
            start = family.start(training.x.shape[1])
            direction = Posterior(training, best).steepest_turn()
            start[-len(direction) :] = 2 * direction
        fitted.append(training.fit(name, start, _EVALUATIONS))
    fitted.sort(key=lambda choice: -choice.evidence)
    behind = fitted[0].evidence - _OUT_OF_RACE / 2
    return fitted + [Choice(old.family, old.theta, behind) for old in resting]


def _news(fitted: _Fitted, rows: Indices, weights: Array) -> float:
    """The share of the data that is new since the fit, each design weighed by its precision."""
    before = np.zeros(max(rows.max(), fitted.rows.max()) + 1)
    before[fitted.rows] = fitted.weights
    return float(np.maximum(weights - before[rows], 0).sum() / weights.sum())


def _gain(cell: Cell, rows: Indices, local: Posterior, whole_scores: Array) -> float:
    own = np.isin(rows, cell.rows)
    return float(local.held_out_scores()[own].sum() - whole_scores[rows[own]].sum())


def _assign(processes: dict[str, Posterior], x: Array) -> dict[Posterior, Indices]:
    assigned: dict[Posterior, list[Indices]] = {}
    for name, rows in locate(x, set(processes)).items():
        assigned.setdefault(processes[name], []).append(rows)
    return {process: np.concatenate(rows) for process, rows in assigned.items()}


@contextmanager
def _one_thread() -> Iterator[None]:
    """These matrices are small, and one thread also keeps the rounding the same on any machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
