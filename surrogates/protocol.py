"""What a surrogate is given, and what it must give back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from fidelity.box import Array, Box, Mask

# A surrogate's box is this many standard deviations wide on each side. A front is some tens of
# independent values, of which only one side matters, and the search leaves room besides. How often
# that breaks the promise is measured, not derived.
DEVIATIONS = 3.0

# A solver's error bound is read as this many standard deviations of its unknown bias. It is under
# DEVIATIONS, so a box predicted from biased data is wider than the boxes it came from.
BIAS_DEVIATIONS = 2.5


@dataclass(frozen=True, eq=False)
class Observations:
    """Training boxes, one for each distinct design. Objectives are minimised.

    Attributes:
        x: (n, d) designs in the unit cube.
        values: (n, outputs) box centres.
        std: (n, outputs) sampling errors, independent between designs unless they are `shared`.
        bias: (n, outputs) bounds on errors that neighbouring designs may share.
        cheaper: What cheaper levels without a bound gave, the cheapest first.
        shared: (outputs, n, n) the correlation of sampling errors, under common random numbers.
            Only a `Sharing` surrogate is given it; to any other, such errors are a `bias`.
    """

    x: Array
    values: Array
    std: Array
    bias: Array
    cheaper: tuple[Observations, ...] = ()
    shared: Array | None = None

    @property
    def variance(self) -> Array:
        """Both kinds of error as one variance, for models that take no more."""
        return self.std**2 + (self.bias / BIAS_DEVIATIONS) ** 2

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> Observations:
        x, values, std, bias = (a[rows] for a in (self.x, self.values, self.std, self.bias))
        shared = None if self.shared is None else self.shared[:, rows][:, :, rows]
        return Observations(x, values, std, bias, (), shared)

    def output(self, j: int) -> Observations:
        """The same designs, with output `j` alone."""
        values, std, bias = (a[:, [j]] for a in (self.values, self.std, self.bias))
        shared = None if self.shared is None else self.shared[j : j + 1]
        cheaper = tuple(c.output(j) for c in self.cheaper)
        return Observations(self.x, values, std, bias, cheaper, shared)

    def unshared(self) -> Observations:
        """With the part of each sampling error that another design shares as a bias."""
        if self.shared is None:
            return self
        return self.with_bias((self.shared - np.eye(len(self))).max(axis=2).clip(0, 1).T)

    def with_bias(self, share: Array) -> Observations:
        """With a `share` of each sampling variance as a bias, which does not average out."""
        bias = np.hypot(self.bias, DEVIATIONS * np.sqrt(share) * self.std)
        return Observations(self.x, self.values, np.sqrt(1 - share) * self.std, bias, self.cheaper)


@runtime_checkable
class Surrogate(Protocol):
    """A model that predicts a box, about three standard deviations wide, for any design.

    The study tests its boxes against later measurements and widens them when they miss.
    """

    def fit(self, data: Observations) -> None: ...

    def predict(self, x: Array) -> Box:
        """Boxes (n, outputs) for designs (n, d) in the unit cube."""


@runtime_checkable
class Correlated(Protocol):
    """A surrogate that knows how its errors at two designs go together. This saves cost."""

    def covariance(self, a: Array, b: Array) -> Array:
        """The posterior covariance (outputs, len(a), len(b))."""


@runtime_checkable
class Creased(Protocol):
    """A surrogate that can tell which outputs have creases, where any model errs most."""

    def roughness(self) -> Mask: ...


@runtime_checkable
class Pointed(Protocol):
    """A surrogate that can tell which outputs may come to a point, as a cone does."""

    def pointedness(self) -> Mask: ...


@runtime_checkable
class Skewed(Protocol):
    """A surrogate whose errors are normal on a warped scale. Its boxes are the tangent's."""

    def shifted(self, center: Array, offset: Array) -> Array:
        """Where steps (..., outputs) along the tangent at `center` really end."""

    def offsets(self, center: Array, values: Array) -> Array:
        """The inverse: the steps along the tangent that end at `values`."""


@runtime_checkable
class MultiFidelity(Protocol):
    """A surrogate that learns from `Observations.cheaper`."""

    def inherited(self, x: Array) -> Array:
        """(cheaper levels, n, outputs): the deviation that not knowing each level accounts for."""


@runtime_checkable
class Sharing(Protocol):
    """A surrogate that reads `Observations.shared`."""

    takes_shared_noise: bool


@runtime_checkable
class Resumable(Protocol):
    """A surrogate whose fit depends on earlier fits, which a run file must therefore keep."""

    def memory(self) -> Any:
        """Plain data."""

    def restore(self, memory: Any) -> None: ...
