from experiments.scaling import speed_up


def test_quick_mode_repeats_the_same_run_on_workers(tmp_path):
    (row,) = speed_up.main(["--quick", "--out", str(tmp_path)]).to_dict("records")
    assert row["status"] == "exhausted" and row["replications"] > 0
    assert 0 < row["share of ideal"] < 1
    assert (tmp_path / "speed_up.csv").exists()
