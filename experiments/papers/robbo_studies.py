"""ROBBO's path-following and reactor studies (its Figures 7 and 8), on models of our own."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sabba
from experiments.problems.robbo import between, path_following, prepared, reactor
from experiments.runner.script import arguments, table
from fidelity.box import Array
from fronts import robbo_baselines as baselines

BUDGET = 10
RATIOS = {"3/7": 3 / 7, "7/3": 7 / 3}


def published_checks() -> pd.DataFrame:
    """The paper's figures that depend only on its anchors, through the whole of `robbo`."""
    path = sabba.robbo(between((1e-8, 0.371), (5e-3, 0.254)), atol=(3.5e-4, 2e-3), seed=0)
    rows = [("path following: worst case", "20", str(path.settings["worst_case"]))]
    for name, published in (("3/7", "1.0284, 2.3997"), ("7/3", "2.8314, 1.2134")):
        result = sabba.robbo(
            between((0, 34.075), (22.42, 0)), budget=BUDGET, ratio=RATIOS[name], seed=0
        )
        ours = ", ".join(f"{tolerance:.4f}" for tolerance in result.tolerance)
        rows.append((f"reactor: tolerances at ratio {name}", published, ours))
    return pd.DataFrame(rows, columns=["check", "published", "ours"])


def path_study(out: Path, quick: bool) -> list[dict[str, Any]]:
    problem = path_following(steps=4 if quick else 12)
    result = sabba.robbo(problem, rtol=(0.07, 0.017), seed=0)
    solver, anchors = prepared(problem)
    count, front = len(result.x), result.front
    others = {
        "epsilon-constraint": baselines.epsilon_constraint(solver, anchors, count),
        "NBI": baselines.normal_boundary_intersection(solver, anchors, count),
    }
    learnt = baselines.learn_front(solver, anchors, count)
    chosen = front.estimate[(front.estimate / anchors.scale).sum(axis=1).argmin()]
    realized = result.realize(chosen).values

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    _draw(left, result, "ROBBO", "C2")
    for (name, values), marker in zip(others.items(), "x+", strict=True):
        left.plot(*values.T, marker, label=name)
    left.plot(*realized, "k*", label="realization")
    middle.plot(*learnt.samples.T, "o", color="C4", label="samples")
    middle.plot(learnt.first, learnt.mean, color="C4", label="Gaussian process, 95%")
    low, high = learnt.mean - learnt.error, learnt.mean + learnt.error
    middle.fill_between(learnt.first, low, high, color="C4", alpha=0.2)
    right.plot(front.estimate[:, 0], _errors(result)[:, 1], color="C2", label="ROBBO")
    right.plot(learnt.first, learnt.error, color="C4", label="Gaussian process")
    right.axhline(result.tolerance[1], color="black", linestyle=":", label="tolerance")
    right.set(yscale="log", ylim=(result.tolerance[1] / 30, None))
    for ax, label in ((left, "time (s)"), (middle, "time (s)"), (right, "error bound on time (s)")):
        ax.set(xlabel="squared error (cm²)", ylabel=label)
        ax.legend(fontsize=8)
    figure.savefig(out / "robbo_path.png", dpi=100)

    errors = {"ROBBO": _errors(result).max(axis=0), "ROBBO, realized": np.abs(chosen - realized)}
    errors |= {name: _widest_step(values) for name, values in others.items()}
    errors["Gaussian process"] = np.array([0.0, learnt.error.max()])
    print(f"Path following: {result.message}\n")
    return [_row("path", name, count, error, result) for name, error in errors.items()]


def reactor_study(out: Path) -> list[dict[str, Any]]:
    problem, rows = reactor(), []
    solver, anchors = prepared(problem)
    weighted = problem.outputs.flip(baselines.weighted_sum(solver, anchors, BUDGET))
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, *bounds = figure.subplots(1, 3)
    for (name, ratio), color in zip(RATIOS.items(), ("C3", "C0"), strict=True):
        result = sabba.robbo(problem, budget=BUDGET, ratio=ratio, seed=0)
        _draw(left, result, f"ROBBO, ratio {name}", color)
        for j, ax in enumerate(bounds):
            ax.plot(result.front.estimate[:, 0], _errors(result)[:, j], color=color)
            ax.axhline(result.tolerance[j], color=color, linestyle=":")
            label = f"error bound on {problem.outputs.objectives[j]}"
            ax.set(xlabel="production (mol/min)", ylabel=label)
        study = f"reactor, {name}"
        rows.append(_row(study, "ROBBO", len(result.x), _errors(result).max(axis=0), result))
        rows.append(_row(study, "weighted sum", BUDGET, _widest_step(weighted), result))
    left.plot(*weighted.T, "kx", label="weighted sum")
    left.set(xlabel="production (mol/min)", ylabel="cost")
    left.legend(fontsize=8)
    figure.savefig(out / "robbo_reactor.png", dpi=100)
    return rows


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    options = arguments(__doc__, argv)
    checks = published_checks()
    table(checks, options.out / "robbo_checks.csv")
    studies = pd.DataFrame(path_study(options.out, options.quick) + reactor_study(options.out))
    table(studies, options.out / "robbo_studies.csv")
    return checks, studies


def _errors(result: sabba.Result) -> Array:
    return np.abs(result.front.pessimistic - result.front.estimate)


def _widest_step(values: Array) -> Array:
    """The paper's error for a method that gives only points: the widest step between two."""
    return np.abs(np.diff(values, axis=0)).max(axis=0)


def _row(study: str, method: str, count: int, error: Array, result: sabba.Result) -> dict[str, Any]:
    first, second = error / result.tolerance
    row = {"study": study, "method": method, "samples": count}
    return row | {"error 1 / tolerance": first, "error 2 / tolerance": second}


def _draw(ax: Axes, result: sabba.Result, label: str, color: str) -> None:
    front = result.front
    ax.plot(*np.where(front.gaps[:, None], np.nan, front.estimate).T, color=color)
    ax.plot(*result.values.T, "o", color=color, label=label)


if __name__ == "__main__":
    main()
