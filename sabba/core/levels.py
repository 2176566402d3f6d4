"""What every level gave at every design: the observations behind a surrogate over levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from sabba.core.answers import Answer


@dataclass(frozen=True, eq=False)
class Seen:
    """One level's answers at the archive's `sites` (n,). The last three are (n, outputs)."""

    sites: Indices
    cost: Array
    samples: Array
    center: Array
    error: Array
    std: Array

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: Any) -> Seen:
        return Seen(*(column[rows] for column in vars(self).values()))


class Levels:
    """For each level and site: the cost, the replications, and the centre, error and deviation.

    A level is a ladder's cheaper model, or else one call of a solver. A failure has NaN centres.
    """

    def __init__(self, outputs: int) -> None:
        self._outputs = outputs
        self._entries: dict[int, dict[int, Array]] = {}

    def numbers(self) -> list[int]:
        return sorted(self._entries)

    def record(self, level: int, site: int, answer: Answer | None) -> None:
        """A further sample is pooled with the earlier ones."""
        entries, p = self._entries.setdefault(level, {}), self._outputs
        old = entries.get(site)
        if answer is None:
            entries[site] = np.r_[0.0 if old is None else old[0], 0.0, np.full(3 * p, np.nan)]
            return
        new = np.r_[answer.cost, answer.samples, answer.center, answer.error, answer.std]
        if old is not None and old[1] and answer.samples:
            weights = np.array([old[1], answer.samples]) / (old[1] + answer.samples)
            new[:2] += old[:2]
            new[2 : 2 + p] = weights @ [old[2 : 2 + p], answer.center]
            new[-p:] = np.hypot(weights[0] * old[-p:], weights[1] * answer.std)
        entries[site] = new

    def tried(self, level: int, site: int) -> bool:
        return site in self._entries.get(level, ())

    def sites(self, level: int) -> Indices:
        """Those at which a level was tried."""
        return np.array(sorted(self._entries.get(level, ())), dtype=np.intp)

    def samples(self, level: int, site: int) -> int:
        return int(self._entries[level][site][1]) if self.tried(level, site) else 0

    def lacking(self, level: int, site: int, wanted: float) -> float:
        """The replications still to be drawn; none once a level that is not sampled has run."""
        samples = self.samples(level, site)
        return max(wanted - samples, 0) if samples or not self.tried(level, site) else 0

    def seen(self, level: int) -> Seen:
        """The answers of a level, in the order of their sites, without the failures."""
        entries = sorted(self._entries.get(level, {}).items())
        table = np.array([entry for _, entry in entries]).reshape(-1, 2 + 3 * self._outputs)
        sites = np.array([site for site, _ in entries], dtype=np.intp)
        center, error, std = np.split(table[:, 2:], 3, axis=1)
        return Seen(sites, table[:, 0], table[:, 1], center, error, std)[~np.isnan(center[:, 0])]

    def of(self, sites: Indices) -> Array:
        """The entries of `sites` as one table, each row led by its level and its site."""
        rows = [
            np.r_[level, site, entries[site]]
            for level, entries in self._entries.items()
            for site in sites.tolist()
            if site in entries
        ]
        return np.array(rows).reshape(-1, 4 + 3 * self._outputs)

    def update(self, table: Array) -> None:
        for row in table:
            self._entries.setdefault(int(row[0]), {})[int(row[1])] = row[2:]
