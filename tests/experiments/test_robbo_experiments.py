import numpy as np
import pytest

from experiments.papers import robbo_strategies, robbo_studies


def test_the_central_estimate_needs_fewer_samples_than_straight_lines(tmp_path):
    counts = robbo_strategies.main(["--quick", "--out", str(tmp_path)])
    assert counts[["S1", "S2", "S4"]].to_numpy().tolist() == [[27, 27, 39], [20, 21, 30]]
    assert (counts[["S3", "S5"]].min(axis=1) > counts.S1).all()
    assert (tmp_path / "robbo_strategies.png").exists()


def test_robbo_meets_the_tolerances_of_the_case_studies_where_scalarizations_do_not(tmp_path):
    checks, studies = robbo_studies.main(["--quick", "--out", str(tmp_path)])
    ours, published = (np.array(", ".join(checks[c]).split(","), float) for c in checks.columns[1:])
    # The ranges behind the reactor's tolerances are known to three decimals.
    np.testing.assert_allclose(ours, published, atol=1.5e-4)
    error = studies[["error 1 / tolerance", "error 2 / tolerance"]].max(axis=1)
    learnt = studies.method == "Gaussian process"
    assert ((error <= 1) == studies.method.str.startswith("ROBBO"))[~learnt].all()
    assert error[learnt].item() == pytest.approx(0.43, abs=0.1)
    assert (tmp_path / "robbo_path.png").exists()
    assert (tmp_path / "robbo_reactor.png").exists()
