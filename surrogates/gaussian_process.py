"""The default surrogate: Gaussian processes whose roughness and reach follow the data.

Each output has one process over the whole cube, of the covariance family with the most evidence.
An output that proves rough, or has many designs, also gets a local process in each cell of the
cube, fitted to the designs nearest that cell, and uses it where it predicts held-out values better.
Every process has a bounded training set, so no step factorises a large matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from fidelity.box import Array, Box, Indices, Mask
from surrogates.cells import Cell, locate, partition
from surrogates.kernels import FAMILIES
from surrogates.posterior import Choice, Posterior, Training
from surrogates.protocol import DEVIATIONS, Observations

# A local process is trained on this many designs a variable, within these bounds.
_LOCAL_PER_VARIABLE = 50
_LOCAL_SIZE = (128, 1000)
# Local processes are tried past this many times as many designs: on a rough output, and on any.
_LOCAL_IF_ROUGH, _LOCAL_ALWAYS = 1.25, 2.5
# The process over the whole cube is trained on at most this many designs.
_WHOLE_SIZE = 1200
# Parameters are fitted to at most this many designs, or this many a variable.
_FIT_SIZE, _FIT_PER_VARIABLE = 256, 24
# Ripples show only among many designs, so their parameters are fitted again to this many.
_FINE_FIT_SIZE = 640
# The log score by which a local process must beat it, for having fitted its own parameters.
_LOCAL_HANDICAP = 2.0
# Parameters are fitted again, and families compared again, after this much news (see `_news`).
_REFIT, _RECOMPARE = 0.2, 0.6
# A family whose log evidence trails by more than this sits out the next comparison.
_OUT_OF_RACE = 12.0
_EVALUATIONS = 25
# An output looks rough when the creased family's log evidence is within this of the smooth one's.
_LOOKS_ROUGH = 0.5
# An output varies faster than a family follows when this share of its variance is unexplained.
_UNEXPLAINED = 0.15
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

    def roughness(self) -> Mask:
        """The outputs that are modelled as creased, anywhere."""
        return np.array([any(p.rough for p in processes.values()) for processes in self._outputs])

    def pointedness(self) -> Mask:
        """The outputs that no analytic family fits best. A noisy cone often passes for smooth."""
        return np.array([not all(p.analytic for p in each.values()) for each in self._outputs])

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
        trained = _most_telling(data, _WHOLE_SIZE)
        whole = self._process((j, _WHOLE), data, trained)
        alone = size * (_LOCAL_IF_ROUGH if whole.rough else _LOCAL_ALWAYS)
        # The fine family's lengths vary over the cube already.
        if len(data) <= (_WHOLE_SIZE if whole.fine else min(alone, _WHOLE_SIZE)):
            return {"": whole}
        processes, scores = {}, _scores(whole, data, trained)
        for cell in partition(data.x, size // 2):
            rows = cell.nearest(data.x, size)
            local = self._process((j, cell.name), data, rows)
            better = _gain(cell, rows, local, scores) > _LOCAL_HANDICAP
            processes[cell.name] = local if better else whole
        live = {*processes, _WHOLE}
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
            choices = _choose(training, data, parent.choices if parent else [], compare=True)
            fitted = _Fitted(choices, weights, rows)
        elif (news := _news(fitted, rows, weights)) >= _REFIT:
            compare = fitted.news + news >= _RECOMPARE
            choices = _choose(training, data, fitted.choices, compare=compare)
            fitted = _Fitted(choices, weights, rows, 0.0 if compare else fitted.news + news)
        self._fitted[key] = fitted
        self._cache[key] = signature, Posterior(training, fitted.choices[0])
        return self._cache[key][1]

    def _parent(self, key: tuple[int, str]) -> _Fitted | None:
        j, name = key
        names = [name[:length] for length in reversed(range(len(name)))] + [_WHOLE]
        return next((self._fitted[j, n] for n in names if (j, n) in self._fitted), None)


def _choose(
    training: Training, data: Observations, earlier: list[Choice], *, compare: bool
) -> list[Choice]:
    """New parameters for the leading family, or with `compare` for all, the best first."""
    size = max(_FIT_SIZE, _FIT_PER_VARIABLE * data.x.shape[1])
    sample = training.subset(_most_telling(data, size))
    best, *others = _compare(sample, earlier) if compare else earlier
    if FAMILIES[best.family].fine and len(data) > size:
        sample = training.subset(_most_telling(data, _FINE_FIT_SIZE))
    elif compare:
        return [best, *others]
    # The old evidence stays, since only those from one sample can be compared.
    return [replace(best, theta=sample.fit(best.family, best.theta, _EVALUATIONS).theta), *others]


def _compare(training: Training, earlier: list[Choice]) -> list[Choice]:
    """Fit the families, best first. One far behind rests for a turn, and its deficit halves."""
    known = {choice.family: choice for choice in earlier}
    lead = max((choice.evidence for choice in earlier), default=0.0)
    fitted: list[Choice] = []
    resting = []
    for name, family in FAMILIES.items():
        old = known.get(name)
        best = max(fitted, key=lambda choice: choice.evidence, default=None)
        if family.special and not (old and old.evidence == lead) and not _looks_rough(fitted):
            continue
        if family.fine and not (old and old.evidence == lead):
            if best is None or Posterior(training, best).unexplained() < _UNEXPLAINED:
                continue
            old = None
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


def _looks_rough(fitted: list[Choice]) -> bool:
    evidence = {choice.family: choice.evidence for choice in fitted}
    smooth = evidence.get("smooth", -np.inf)
    return "creased" in evidence and evidence["creased"] >= smooth - _LOOKS_ROUGH


def _most_telling(data: Observations, count: int) -> Indices:
    """At most `count` rows: a third each of the most precise, the newest, and a spread of all."""
    n, third = len(data), count // 3
    if n <= count:
        return np.arange(n)
    precise = np.argsort(data.variance[::-1, 0], kind="stable")[:third]
    taken = np.union1d(n - 1 - precise, np.arange(n - third, n))
    rest = np.setdiff1d(np.arange(n), taken)
    spread = np.linspace(0, len(rest) - 1, count - len(taken)).astype(int)
    return np.union1d(taken, rest[spread])


def _scores(process: Posterior, data: Observations, trained: Indices) -> Array:
    """Each value's log density under a process that has not seen it."""
    scores, others = np.empty(len(data)), np.setdiff1d(np.arange(len(data)), trained)
    scores[trained] = process.held_out_scores()
    mean, std = process.predict(data.x[others])
    variance = np.maximum(std**2 + data.variance[others, 0], np.finfo(float).tiny)
    scores[others] = -0.5 * (np.log(variance) + (data.values[others, 0] - mean) ** 2 / variance)
    return scores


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
