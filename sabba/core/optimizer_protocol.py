"""What may be given as `optimizer`."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from fidelity.box import Array
from sabba.checks import suggestion

NAMES = ("default", "random")


@runtime_checkable
class Optimizer(Protocol):
    """Proposes designs, and hears their box centres."""

    def ask(self) -> ArrayLike | None:
        """Designs (n, variables); `None` or none at all to end the run."""

    def tell(self, x: Array, values: Array) -> None:
        """The centres (n, outputs). A design that has none is infinitely bad in every output."""


def check_optimizer(optimizer: Any) -> Any:
    if isinstance(optimizer, str):
        if optimizer not in NAMES:
            raise ValueError(f"unknown optimizer {optimizer!r}; {suggestion(optimizer, NAMES)}")
    elif isinstance(optimizer, type) or not isinstance(optimizer, Optimizer):
        raise TypeError(
            "optimizer must be 'default', 'random', a pymoo algorithm such as NSGA2(), or an "
            f"object with ask() and tell(x, values); got {optimizer!r}"
        )
    return optimizer
