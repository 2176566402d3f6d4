from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from sabba import Request


def _ask(x=(0.0,), seed=0, **fields):
    return Request(x=np.array(x, dtype=float), rng=np.random.default_rng(seed), **fields)


def _refine(provider, levels=100, seed=0, **fields):
    """One design's estimates, until it meets its target, is final, or has had `levels`."""
    request, chain = _ask(seed=[seed, 0], **fields), []
    for level in count(1):
        forecast = provider.forecast(request)
        chain.append(estimate := provider.evaluate(request))
        assert estimate.cost <= forecast
        met = request.target is not None and (estimate.error <= request.target).all()
        if met or estimate.final or level == levels:
            return chain
        rng = np.random.default_rng([seed, level])
        request = replace(request, state=estimate.state, level=level, rng=rng)


@pytest.fixture
def ask():
    return _ask


@pytest.fixture
def refine():
    return _refine
