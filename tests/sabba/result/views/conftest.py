"""Results built by hand, so that the views are tested without a run."""

from dataclasses import replace

import numpy as np
import pytest

from sabba import Choice, Integer, Log, Result, Status
from sabba.problem import Schema
from sabba.problem.outputs import Outputs
from sabba.problem.variables import Variables
from sabba.result import Designs, Diagnostics, FailedEvaluation, Front, Limited, Step, Tally

NAMES = ("cost", "served", "mass", "noise", "life", "heat")
HOSTILE = ("<script>alert(1)</script>", "$x_$", "=SUM(A1)")


def curve(m, n):
    """A convex front in [0, 1]^m, minimised, whose knee is in its middle."""
    if m >= 3:
        points = np.abs(np.random.default_rng(0).normal(size=(n, m)))
        return 1 - points / np.linalg.norm(points, axis=1, keepdims=True)
    t = np.linspace(0, 1, n)
    return np.c_[t**2, (1 - t) ** 2] if m == 2 else np.zeros((1, 1))


def build(m=2, *, names=NAMES, limit="wait", count=15, others=300, woods=None, **changes):
    """The second objective is maximised, and there is a gap in the front. `woods` adds choices."""
    rng = np.random.default_rng(0)
    outputs = Outputs(
        dict(zip(names[:m], ("min", "max", "min") * 2, strict=False)), {limit: (None, 5)}
    )
    listed = {"wood": Choice(woods), "gauge": Choice([0.8, 1.0, 2.5])} if woods else {}
    variables = Variables(
        {"servers": Integer(1, 12), "speed": (0.5, 2), "gain": Log(1e-3, 10), **listed}
    )
    unit, origin = np.array([[200, -30, 1, 20, -4e5, 0.01], [1000, 90, 2, 50, 9e5, 0]])[:, :m]
    tolerance, front = 0.02 * np.abs(unit), curve(m, 201 if m < 3 else 600)
    gaps = (front[:, 0] > 0.55) & (front[:, 0] < 0.7)
    points = curve(m, max(count, 1))[:count]
    points = points[(points[:, 0] <= 0.55) | (points[:, 0] >= 0.7)]
    k = len(points)
    behind = curve(m, 999)[rng.integers(999 if m > 1 else 1, size=others)]
    values = origin + unit * np.vstack([points, behind + rng.exponential(0.5, (others, m)) + 0.03])
    values = np.c_[values, rng.uniform(1, 4, k + others)]
    errors = np.r_[0.8 * tolerance, 0.2] * np.r_[np.ones(k), rng.uniform(1, 8, others)][:, None]
    fates = rng.choice(
        ["dropped", "kept", "infeasible", "failed"], others, p=[0.8, 0.1, 0.07, 0.03]
    )
    fate = np.r_[["reported"] * k, fates].astype(str)
    values[fate == "failed"] = np.nan
    slopes = np.array([0.9, 0.5, 0.2, 0.9, 0.9])[: len(variables)]
    x = variables.to_user(
        np.vstack([points[:, :1] * slopes + 0.1, rng.random((others, len(slopes)))])
    )
    along = np.where(gaps[:, None], np.nan, variables.to_user(front[:, :1] * slopes + 0.1))
    measured = np.r_[np.ones(k, bool), rng.random(others) < 0.6]
    tallies = {name: Tally(40, 39) for name in outputs.names}
    result = Result(
        status=Status.CONVERGED,
        message="The front is within its tolerance.",
        x=x[:k],
        values=values[:k, :m],
        errors=errors[:k, :m],
        measured=measured[:k],
        limited={limit: Limited(values[:k, m], errors[:k, m])},
        margins={limit: 0.25},
        cost=48913.0,
        tolerance=tolerance,
        front=Front(*(origin + unit * (front + shift) for shift in (0, -0.02, 0.02)), gaps, along)
        if count and m <= 3
        else Front.empty(m),
        schema=Schema(variables, outputs),
        history=tuple(
            Step(48913.0 * i / 10, 30 * i, 9 / i if i > 1 else np.inf) for i in range(1, 11)
        ),
        designs=Designs(
            x,
            values,
            errors,
            1e3 * (errors[0, 0] / errors[:, 0]) ** 2 if k + others else np.empty(0),
            measured,
            fate,
        ),
        diagnostics=Diagnostics(
            tallies,
            tallies,
            rng.normal(size=(40, m + 1)),
            tuple(
                FailedEvaluation(row, f"{names[0]} is nan", "Traceback <b>")
                for row in x[fate == "failed"]
            ),
        ),
        settings={
            "method": "optimize",
            "optimizer": "default",
            "verify": True,
            "confidence": 0.95,
            "seed": 7,
        },
    )
    return replace(result, **changes)


@pytest.fixture(scope="session")
def make():
    return build


@pytest.fixture(scope="session")
def hostile():
    return build(3, names=HOSTILE, limit="coût; rm", message="</p><script>alert(2)</script>")
