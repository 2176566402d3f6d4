import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from experiments.problems.knees import das1, do2dk, grv1, grv2, vfm1
from fidelity.provider import OutputError
from sabba import Log, Problem
from sabba.exact.weighted_front import WeightedFront

CORNERS = np.array([[1.0, 1, 2], [3, 1, 1], [1, 4, 1]])
SIGNS = np.array([1, -1, 1])


def bowls(x):
    return SIGNS * np.cosh(x - CORNERS).sum(axis=1)


def bowl_gradient(x):
    return SIGNS[:, None] * np.sinh(x - CORNERS)


def bowl_hessian(x):
    return SIGNS[:, None, None] * np.cosh(x - CORNERS)[:, None] * np.eye(3)


def bowl_problem(function=bowls, **given):
    variables = {"p": Log(0.1, 10), "q": (0, 5), "r": (1.3, None)}
    return Problem(function, variables, {"a": "min", "b": "max", "c": "min"}, **given)


def sensitivity(problem, weights):
    front = WeightedFront(problem, "knee", normalize=False, seed=0)
    front.explore()
    sample, matrix = front.sensitivity(np.array(weights))
    return problem.variables.to_user(sample.design), matrix


def differences(problem, weights, x, step=2e-3):
    """dF/dw from solving the weighted sum again, by SciPy alone."""

    def objectives(x):
        return problem.outputs.flip(np.array(problem.provider.function(x)))

    def solved(w):
        bounds = list(zip(problem.variables.low, problem.variables.high, strict=True))
        options = {"bounds": bounds, "constraints": problem.constraints, "tol": 1e-15}
        return objectives(
            minimize(lambda x: w @ objectives(x), x, method="SLSQP", jac="3-point", **options).x
        )

    moves = step * np.eye(len(weights))
    return np.array([solved(weights + d) - solved(weights - d) for d in moves]) / (2 * step)


BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 7)
CASES = {
    "unconstrained": (grv1(), [0.5, 0.2, 0.3]),
    "quartic": (grv2(), [0.7, 0.3]),
    "equalities": (das1(), [0.4, 0.6]),
    "bounds": (do2dk(1.0), [0.3, 0.7]),
    "curved inequality": (vfm1(0.4), [0.35, 0.05, 0.6]),
    "log, sign and bound": (bowl_problem(), [0.1, 0.5, 0.4]),
    "gradient": (bowl_problem(gradient=bowl_gradient), [0.5, 0.2, 0.3]),
    "hessian": (bowl_problem(hessian=bowl_hessian, constraints=BALL), [0.2, 0.4, 0.4]),
    "both": (
        bowl_problem(
            gradient=bowl_gradient,
            hessian=bowl_hessian,
            constraints=LinearConstraint([1, 1, 0], ub=3),
        ),
        [0.5, 0.2, 0.3],
    ),
}


@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
@pytest.mark.parametrize("name", CASES)
def test_the_sensitivity_agrees_with_differences_of_the_solution(name):
    problem, weights = CASES[name]
    x, matrix = sensitivity(problem, weights)
    expected = differences(problem, np.array(weights), x)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(matrix, expected, atol=5e-4 * np.abs(expected).max())


def test_a_hessian_of_the_wrong_shape_is_named():
    with pytest.raises(OutputError, match=r"hessian to return shape \(3, 3, 3\)"):
        sensitivity(bowl_problem(hessian=lambda x: np.eye(3)), [0.5, 0.2, 0.3])


@pytest.mark.parametrize("style", ["tensor", "converts", "single", "detaches"])
def test_a_torch_function_is_differentiated_by_torch(style):
    import torch

    corners, signs = torch.tensor(CORNERS), torch.tensor(SIGNS)

    def function(x):
        if style == "converts":
            x = torch.as_tensor(x)
        if style == "single":
            return signs * torch.cosh(x @ torch.eye(3) - corners.float()).sum(dim=1)
        a, b, c = signs * torch.cosh(torch.sub(x, corners)).sum(dim=1)
        return (a, b.detach(), c) if style == "detaches" else (a, b, c)

    front = WeightedFront(bowl_problem(function), "knee", normalize=False, seed=0)
    front.explore()
    assert (front.model.gradients > 0) == (style != "detaches")
    expected = sensitivity(CASES["gradient"][0], [0.5, 0.2, 0.3])[1]
    found = front.sensitivity(np.array([0.5, 0.2, 0.3]))[1]
    np.testing.assert_allclose(found, expected, atol=1e-3 if style == "single" else 1e-5)


def test_a_numpy_function_does_not_import_torch():
    code = (
        "import sys, sabba\n"
        "sabba.knee(sabba.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(0, 1)], 2))\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
