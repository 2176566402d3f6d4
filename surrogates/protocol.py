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
        x: (n, d) designs in the unit cube, without the fixed variables. An unordered `Choice` of
            three or more values takes one column for each, with 0 or 1 in it.
        values: (n, outputs) box centres.
        std: (n, outputs) sampling errors, independent between designs unless they are `shared`.
        bias: (n, outputs) bounds on errors that neighbouring designs may share.
        cheaper: What cheaper levels without a bound gave, the cheapest first.
        shared: (outputs, n, n) the correlation of sampling errors, under common random numbers.
            Only a `Sharing` surrogate is given it; to any other, such errors are a `bias`.

    Examples:
        >>> import numpy as np
        >>> from surrogates.protocol import Observations
        >>> x, zeros = np.array([[0.0], [1.0]]), np.zeros((2, 1))
        >>> data = Observations(x, values=x**2, std=zeros + 0.5, bias=zeros)
        >>> len(data), data[1:].variance.tolist()
        (2, [[0.25]])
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
        """The same designs, with one output alone.

        Args:
            j: The output's position.

        Returns:
            Observations whose arrays have one column.
        """
        values, std, bias = (a[:, [j]] for a in (self.values, self.std, self.bias))
        shared = None if self.shared is None else self.shared[j : j + 1]
        cheaper = tuple(c.output(j) for c in self.cheaper)
        return Observations(self.x, values, std, bias, cheaper, shared)

    def unshared(self) -> Observations:
        """The same data, for a model that takes sampling errors as independent.

        Returns:
            Observations in which the part of an error that another design shares is a bias.
        """
        if self.shared is None:
            return self
        return self.with_bias((self.shared - np.eye(len(self))).max(axis=2).clip(0, 1).T)

    def with_bias(self, share: Array) -> Observations:
        """The same data, with a part of the noise as a bias, which does not average out.

        Args:
            share: (n, outputs) the share of each sampling variance to move, from 0 to 1.

        Returns:
            Observations with a smaller `std`, a larger `bias`, and nothing `shared`.
        """
        bias = np.hypot(self.bias, DEVIATIONS * np.sqrt(share) * self.std)
        return Observations(self.x, self.values, np.sqrt(1 - share) * self.std, bias, self.cheaper)


@runtime_checkable
class Surrogate(Protocol):
    """A model that predicts a box, about three standard deviations wide, for any design.

    Give one as ``Strategy(surrogate=...)``. It needs no base class, and the other protocols of this
    module are optional. The study tests its boxes against later measurements and widens them when
    they miss.

    Examples:
        >>> import numpy as np
        >>> import sabba
        >>> class Nearest:
        ...     def fit(self, data):
        ...         self.data = data
        ...
        ...     def predict(self, x):
        ...         distance = np.linalg.norm(x[:, None] - self.data.x, axis=2)
        ...         i, far = distance.argmin(axis=1), distance.min(axis=1, keepdims=True)
        ...         return sabba.Box(self.data.values[i], 3 * self.data.variance[i] ** 0.5 + far)
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> strategy = sabba.Strategy(surrogate=Nearest())
        >>> quick = dict(optimizer="random", designs=80, seed=0)
        >>> sabba.optimize(problem, strategy=strategy, **quick).cost < 80
        True
    """

    def fit(self, data: Observations) -> None:
        """Learn from the boxes measured so far.

        Args:
            data: All the training boxes, and not only the new ones.
        """

    def predict(self, x: Array) -> Box:
        """Predict the outputs, with objectives minimised.

        Args:
            x: Designs (n, d), with the columns of `Observations.x`.

        Returns:
            Boxes (n, outputs), whose error is three standard deviations.
        """


@runtime_checkable
class Correlated(Protocol):
    """A surrogate that knows how its errors at two designs go together. This saves cost.

    Without it, a predicted deviation is taken as at least 0.03% of the output's.
    """

    def covariance(self, a: Array, b: Array) -> Array:
        """How the errors of two sets of predictions go together.

        Args:
            a: Designs (n, d).
            b: Designs (k, d).

        Returns:
            The posterior covariance (outputs, n, k).
        """


@runtime_checkable
class Creased(Protocol):
    """A surrogate that can tell which outputs have creases, where any model errs most."""

    def roughness(self) -> Mask:
        """Which outputs have creases.

        Returns:
            A mask (outputs,).
        """


@runtime_checkable
class Pointed(Protocol):
    """A surrogate that can tell which outputs may come to a point, as a cone does."""

    def pointedness(self) -> Mask:
        """Which outputs may come to a point.

        Returns:
            A mask (outputs,).
        """


@runtime_checkable
class Skewed(Protocol):
    """A surrogate whose errors are normal on a warped scale. Its boxes are the tangent's."""

    def shifted(self, center: Array, offset: Array) -> Array:
        """Where steps along the tangent really end.

        Args:
            center: The predicted values, at which the tangent is taken.
            offset: The steps (..., outputs).

        Returns:
            The values (..., outputs) at their ends.
        """

    def offsets(self, center: Array, values: Array) -> Array:
        """The inverse of `shifted`.

        Args:
            center: The predicted values, at which the tangent is taken.
            values: Where the steps are to end (..., outputs).

        Returns:
            The steps (..., outputs) along the tangent.
        """


@runtime_checkable
class MultiFidelity(Protocol):
    """A surrogate that learns from `Observations.cheaper`."""

    def inherited(self, x: Array) -> Array:
        """How much of a prediction's deviation comes from not knowing each cheaper level.

        Args:
            x: Designs (n, d).

        Returns:
            Deviations (cheaper levels, n, outputs).
        """


@runtime_checkable
class Sharing(Protocol):
    """A surrogate that reads `Observations.shared`.

    Attributes:
        takes_shared_noise: Its presence says so.
    """

    takes_shared_noise: bool


@runtime_checkable
class Resumable(Protocol):
    """A surrogate whose fit depends on earlier fits, which a run file must therefore keep."""

    def memory(self) -> Any:
        """What the run file must keep of earlier fits.

        Returns:
            Plain data: arrays, numbers, strings, and lists and dicts of them.
        """

    def restore(self, memory: Any) -> None:
        """Take up the earlier fits when a run goes on.

        Args:
            memory: What `memory` gave.
        """
