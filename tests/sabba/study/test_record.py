"""Recorded outputs and named variables under every provider: shown, and of no effect on a run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sabba
from tests.sabba.support import QUICK, SEARCH, assert_same, base, drive

VARIABLES = {"a": (0, 1), "b": (0, 1)}


def providers(recording):
    """With `recording`, each takes `x` by name, and adds 10 a and an output that never settles."""

    def outputs(x, noise=0.0, wild=np.nan):
        x = [x["a"], x["b"]] if recording else x
        values = base(x) + noise
        if not recording:
            return values
        return np.stack(np.broadcast_arrays(*values.T, 10 * x[0], wild), axis=-1)

    def simulate(x, n, rng):
        noise = 0.1 * rng.normal(size=(n, 2))
        return outputs(x, noise, 1e6 * noise[:, 0])

    def table(x, n, rng):
        rows = simulate(x, n, rng)
        frame = pd.DataFrame(rows, columns=["f1", "f2", "ten", "wild"][: rows.shape[1]])
        return frame.iloc[:, ::-1]

    def step(x, k):
        k = (k or 0) + 1
        return sabba.Iterate(outputs(x, 0.5**k, (-3.0) ** k), k)

    inputs = [stats.norm(0, 0.1)] * 2
    return {
        "plain": outputs,
        "sampled": sabba.MonteCarlo(simulate),
        "one by one": sabba.MonteCarlo(lambda x, rng: simulate(x, 1, rng)[0], vectorized=False),
        "labelled": sabba.MonteCarlo(table),
        "statistics": sabba.MonteCarlo(simulate, statistics=[sabba.Mean(0), sabba.Mean(1)]),
        "both": sabba.MonteCarlo(table, statistics={"f2": sabba.Quantile("f2", 0.5)}),
        "inputs": sabba.QuasiMonteCarlo(outputs, inputs),
        "one input": sabba.QuasiMonteCarlo(outputs, inputs, vectorized=False),
        "steps": sabba.Iterative(step),
        "fixed steps": sabba.Iterative(step, steps=8),
        "mesh": sabba.Discretized(lambda x, level: outputs(x, 4.0**-level, 9.0**level)),
        "ladder": sabba.Models([outputs, sabba.MonteCarlo(simulate)], cost=[1, 5]),
        "plain ladder": sabba.Models([outputs, outputs], cost=[1, 5]),
        "paper": sabba.SimulatedNoise(outputs, [1, 2]),
    }


def recording(kind):
    return sabba.Problem(providers(True)[kind], VARIABLES, 2, record=["ten", "wild"], named=True)


@pytest.mark.parametrize("kind", providers(False))
def test_recording_changes_neither_the_designs_nor_the_cost(kind):
    options = QUICK | {"designs": 6, "rtol": 0.2}
    result = sabba.optimize(recording(kind), **options)
    assert_same(
        result, sabba.optimize(sabba.Problem(providers(False)[kind], VARIABLES, 2), **options)
    )
    np.testing.assert_allclose(result.recorded["ten"], 10 * result.x[:, 0])
    np.testing.assert_allclose(result.designs.recorded["ten"], 10 * result.designs.x[:, 0])
    if kind in ("sampled", "one by one", "labelled", "statistics"):
        noise = result.values[:, 0] - result.x[:, 0]
        np.testing.assert_allclose(result.recorded["wild"], 1e6 * noise, atol=1e-6)


def test_recorded_outputs_last_through_workers_a_run_file_and_the_views(tmp_path):
    problem, path = recording("sampled"), tmp_path / "run.db"
    with sabba.Study(problem, path=path, batch=8, **QUICK) as study:
        drive(study, most=30)
    with ThreadPoolExecutor(2) as executor:
        sabba.optimize(problem, path=path, executor=executor, **QUICK)
    result = sabba.load(path, problem)
    frame, knee = result.to_frame(), result.knee()
    assert list(frame) == ["a", "b", "f1", "f1_error", "f2", "f2_error", "ten", "wild", "measured"]
    np.testing.assert_allclose(frame["wild"], 1e6 * (frame["f1"] - frame["a"]), atol=1e-6)
    assert knee.recorded["ten"] == pytest.approx(10 * knee.x[0]) and "ten = " in repr(knee)
    assert "wild" in repr(result) and ">wild</th>" in result.report(tmp_path / "r.html").read_text(
        "utf-8"
    )


def test_the_default_search_reports_the_recorded_value_of_each_design():
    result = sabba.optimize(recording("mesh"), budget=1500, **SEARCH)
    assert len(result.x) > 1
    np.testing.assert_allclose(result.recorded["ten"], 10 * result.x[:, 0])


def test_the_exact_methods_take_names_and_record():
    def f(x):
        return {"ten": 10 * x["a"], "f2": (1 - x["a"]) ** 2 + x["b"], "f1": x["a"] ** 2}

    def gradient(x):
        return [[2 * x["a"], 0], [2 * x["a"] - 2, 1]]

    problem = sabba.Problem(f, VARIABLES, 2, record="ten", named=True, gradient=gradient)
    result = sabba.robbo(problem, rtol=0.1, seed=0)
    np.testing.assert_allclose(result.recorded["ten"], 10 * result.x[:, 0])
    for design in (
        result.knee(),
        result.realize(result.front.estimate[len(result.front.gaps) // 2]),
    ):
        assert design.recorded["ten"] == pytest.approx(10 * design.x[0])


@pytest.mark.parametrize("kind", ["plain", "sampled", "inputs", "steps", "mesh", "both"])
def test_a_simulator_that_leaves_out_a_recorded_output_stops_the_run(kind):
    with pytest.raises(sabba.OutputError, match="ten"):
        sabba.optimize(sabba.Problem(providers(False)[kind], VARIABLES, 2, record=["ten"]), **QUICK)


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (["f1"], "shown already"),
        (["s", "s"], "twice"),
        (["a"], "both"),
        ({"s"}, "a list"),
        ([1], "strings"),
    ],
)
def test_a_bad_record_is_refused(record, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sabba.Problem(base, VARIABLES, 2, record=record)
