from experiments.papers import brs_comparison, brs_fronts


def test_even_is_the_most_even_of_the_five_methods(tmp_path):
    frame = brs_comparison.main(["--quick", "--out", str(tmp_path)]).set_index("method")
    assert frame.evenness.idxmin() == "even"
    assert frame.points.between(50, 90).all()
    assert (frame["redundant %"] == 0).all()
    assert (tmp_path / "brs_comparison.png").exists()


def test_a_crane_a_broken_front_and_a_curve_are_solved(tmp_path):
    frame = brs_fronts.main(["--quick", "--out", str(tmp_path)]).set_index("front")
    assert (frame.status == "converged").all()
    assert frame.dimension.tolist() == [2, 2, 1]
    assert frame.imbalance["crane"] < 2e-3
    assert (frame["widest hole"].drop("crane") < 1.25).all()
    assert (frame["furthest from the front"].drop("crane") < 0.25).all()
    assert (tmp_path / "brs_fronts.png").exists()
