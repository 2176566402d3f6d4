"""How our own time grows: the filter, a large study's step, the loop, and reading earlier data.

Every time is the CPU time of this process, and every ratio compares two times of one run.
"""

from __future__ import annotations

import itertools
import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sabba
from experiments.problems.sabba_paper import CASES, strategy
from experiments.runner.script import arguments, table
from fidelity.dominance import non_dominated
from sabba.benchmarks import BNH
from sabba.core.data_source import data_source
from sabba.study.data_rows import read_data

Row = dict[str, Any]


def seconds(work: Callable[..., Any], *given: Any) -> float:
    began = time.process_time()
    work(*given)
    return time.process_time() - began


def filtering(quick: bool) -> Iterator[Row]:
    """Boxes that fill a cube, and the worst case: narrow boxes that all lie on one front."""
    small = 2_000 if quick else 100_000
    for m, layout in itertools.product((2, 3), ("cloud", "front")):
        times = []
        for count in (small, 10 * small):
            center, error = np.random.default_rng(0).random((2, count, m))
            boxes = sabba.Box(center, 0.01 * error)
            if layout == "front":
                boxes = sabba.Box(center / center.sum(axis=1, keepdims=True), 1e-6 * error)
            times.append(np.median([seconds(non_dominated, boxes) for _ in range(3)]))
        row = {"objectives": m, "boxes": layout, f"s, {small:,}": times[0]}
        yield row | {f"s, {10 * small:,}": times[1], "ratio": times[1] / times[0]}


def step_times(optimizer: str, count: int, steps: int) -> list[float]:
    """The times between two intakes of designs, in a noisy BNH study that holds `count` boxes.

    The first includes the first fit. A full audit and a tight tolerance keep each step simulating.
    """
    rng, std = np.random.default_rng(0), 0.05 * BNH.extent
    if optimizer == "random":
        std = std / 10
    options = {"rtol": 0.02 if optimizer == "random" else 0.001, "designs": 2 * count + 1000}
    study = sabba.Study(
        BNH.noisy(),
        optimizer=optimizer,
        strategy=sabba.Strategy(audit=1, first_designs=2),
        seed=0,
        **options,
    )
    x = rng.uniform(*np.transpose(BNH.bounds), (count, 2))
    study.add(x, BNH.function(x) + std * rng.normal(size=(count, 2)), 3 * std, std)
    # The default optimizer takes in its two first designs before it fits anything.
    marks, designs = [time.process_time()], count + 2
    while len(marks) < steps + 2:
        requests = study.ask()
        if study.done:
            raise RuntimeError(f"the study ended too soon to be timed: {study.result().message}")
        if study.history[-1].designs > designs:
            marks, designs = [*marks, time.process_time()], study.history[-1].designs
        for request in requests:
            study.tell(request, study.problem.provider.evaluate(request))
    return np.diff(marks).tolist()


def stepping(quick: bool) -> Iterator[Row]:
    small, large, steps = (20, 60, 1) if quick else (2_000, 20_000, 5)
    # What is imported on the first fit is no part of a step.
    step_times("random", 20, 0)
    for optimizer in ("random", "default"):
        few, many = (step_times(optimizer, count, steps) for count in (small, large))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        yield {
            "optimizer": optimizer,
            f"s, {small:,}": np.median(few[1:]),
            f"s, {large:,}": np.median(many[1:]),
            "ratio": np.median(many[1:]) / np.median(few[1:]),
            f"first step, {small:,}": few[0],
            f"first step, {large:,}": many[0],
            "peak GB so far": peak / (1e9 if sys.platform == "darwin" else 1e6),
        }


def overhead(quick: bool) -> Iterator[Row]:
    """The paper's Kursawe run against its own requests, given straight to the provider."""
    case = CASES["kursawe"]
    provider = case.problem.provider
    for name in ("nested", "sabba"):
        options = {"strategy": strategy(name), "designs": 50 if quick else case.designs, "seed": 0}
        whole = seconds(
            lambda o=options: sabba.optimize(case.problem, optimizer=case.optimizer(0), **o)
        )
        study = sabba.Study(case.problem, optimizer=case.optimizer(0), **options)
        requests, spent = [], Counter[str]()
        while not study.done:
            began = time.process_time()
            asked = study.ask()
            spent["ask"] += time.process_time() - began
            answers = [provider.evaluate(request) for request in asked]
            spent["tell"] += seconds(list, map(study.tell, asked, answers))
            requests += asked
        bare = seconds(all, map(provider.evaluate, requests))
        yield {
            "strategy": name,
            "calls": len(requests),
            "optimize, s": whole,
            "bare calls, s": bare,
            "ratio": whole / bare,
            "ours, ms a call": 1e3 * (whole - bare) / len(requests),
            **{f"{part}, s": value for part, value in spent.items()},
        }


def reading(quick: bool) -> Iterator[Row]:
    """A CSV file as a German Excel saves it, and one with more rows than are allowed."""
    woods, rng = ["oak", "ash", "Föhre; hell"], np.random.default_rng(0)
    problem = sabba.Problem(np.sin, {"wood": sabba.Choice(woods), "span": (0, 1)}, 2, named=True)
    small, times = 1_000, []

    def read(path: Path) -> None:
        read_data(data_source(path), problem)

    def refuse(path: Path) -> None:
        try:
            read(path)
        except ValueError:
            return
        raise RuntimeError("a file past the limit was read")

    with tempfile.TemporaryDirectory() as folder:
        for count in (small, 10 * small, (20 if quick else 1000) * small):
            rows = pd.DataFrame(rng.random((count, 3)), columns=["span", "f1", "f2"])
            path = Path(folder, "earlier.csv")
            rows.assign(wood=rng.choice(woods, count)).to_csv(
                path, sep=";", decimal=",", index=False, encoding="cp1252"
            )
            work = refuse if count > 10 * small else read
            times.append(np.median([seconds(work, path) for _ in range(3)]))
    row = {f"s, {small:,}": times[0], f"s, {10 * small:,}": times[1], "ratio": times[1] / times[0]}
    yield row | {f"s to refuse {count:,}": times[2]}


PARTS = {"filter": filtering, "step": stepping, "overhead": overhead, "data": reading}


def main(argv: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    options = arguments(__doc__, argv, parts=",".join(PARTS))
    frames = {}
    for name in options.parts.split(","):
        frames[name] = pd.DataFrame(PARTS[name](options.quick))
        table(frames[name], options.out / f"growth_{name}.csv")
    return frames


if __name__ == "__main__":
    main()
