"""When a failed evaluation is not worth another try."""

from __future__ import annotations

from fidelity.discretized import Discretized
from fidelity.iterative import Iterative
from fidelity.models import Models
from fidelity.provider import Exact, Provider
from sabba.study.rounds import Round


def give_up_repeated(current: Round | None, provider: Provider) -> None:
    """The third try differs only in its random stream, which these providers never read."""
    parts = provider.models if isinstance(provider, Models) else (provider,)
    if current is None or not all(isinstance(p, (Exact, Iterative, Discretized)) for p in parts):
        return
    for i, failures in current.failures.items():
        if (
            i not in current.answers
            and len(failures) > 1
            and failures[-1].reason == failures[-2].reason
        ):
            current.answers[i] = failures[-1]
