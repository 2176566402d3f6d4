import numpy as np
import pytest

from experiments.peers import __main__ as peers
from experiments.scaling import dimensions
from sabba.benchmarks import BENCHMARKS


@pytest.mark.parametrize(
    ("name", "extent"),
    [
        ("BNH", (136, 46)),
        ("Truss", (1648.5, 0.03724)),
        ("Fonseca", (0.9817, 0.9817)),
        ("DTLZ2", (1, 1)),
        ("Triangle", (2.2, 2)),
        ("Kursawe", (5.564, 11.628)),
    ],
)
def test_the_reference_fronts_keep_their_ends(name, extent):
    np.testing.assert_allclose(BENCHMARKS[name].extent, extent, rtol=1e-3)


def test_the_peers(tmp_path):
    arguments = ["--quick", "--out", str(tmp_path)]
    costs = peers.main(arguments).set_index("method")["BNH"]
    assert set(costs.index) == {"sabba", "BoTorch", "Optuna", "NSGA-II"}
    assert costs["sabba"] < costs["NSGA-II"]
    assert (tmp_path / "peers.png").stat().st_size > 5000


def test_one_variable(tmp_path):
    runs = dimensions.main(["--quick", "--out", str(tmp_path)])
    assert (runs.status == "converged").all()
    assert runs.holds.all()
