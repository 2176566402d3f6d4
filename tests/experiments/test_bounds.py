import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.bounds import __main__ as bounds
from experiments.problems.fins import ITERATIVE_FIN, MESH_FIN, mesh_fin
from experiments.problems.robust import ROBUST
from sabba import Request


def test_no_provider_misses_more_than_its_level(tmp_path):
    bounds.main(["--quick", "--out", str(tmp_path)])
    sampled, iterated, meshed = (
        pd.read_csv(tmp_path / f"bounds-{name}.csv")
        for name in ("sampling", "iterations", "meshes")
    )
    shares = sampled[["one box", "at a width", "any look"]].to_numpy()
    assert len(sampled) == 41
    assert 0 < shares.mean() < 0.05
    # Each cell is the worst of up to eight counts, so this is exceeded by chance one time in ten.
    assert shares.max() <= stats.binom.isf(0.1 / (8 * shares.size), 250, 0.05) / 250
    assert iterated["missed"].sum() == meshed["missed"].sum() == 0
    assert (iterated["boxes"] > 0).all()
    diverges = meshed["output"].str.contains("diverges")
    assert (meshed["named"] == diverges * meshed["designs"]).all()
    assert ((meshed["boxes"] > 0) != diverges).all()


def test_the_series_is_the_limit_of_the_meshes():
    x = np.array([2.0, 0.5])
    coarse, fine = mesh_fin(x, 4), mesh_fin(x, 5)
    assert fine + (fine - coarse) / 3 == pytest.approx(MESH_FIN.function(x), rel=1e-5)


@pytest.mark.parametrize("benchmark", [ITERATIVE_FIN, MESH_FIN, ROBUST], ids=lambda b: b.name)
def test_no_random_design_beats_the_reference_front(benchmark):
    low, high = np.transpose(benchmark.bounds)
    rng = np.random.default_rng(0)
    x = np.clip(low + (high - low) * rng.uniform(-0.2, 1.2, (400, len(low))), low, high)
    lead = (benchmark.front[:, None] - benchmark.function(x)) / benchmark.extent
    assert -0.01 < lead.min(axis=2).max() < 2e-4
    request = Request(x=x[0], rng=rng, outputs=benchmark.problem().outputs.names)
    assert benchmark.problem().provider.evaluate(request).cost <= 32
