from experiments.papers import knee_search, knee_subfronts


def test_the_subfronts_round_to_the_published_table(tmp_path):
    frame = knee_subfronts.main(["--quick", "--out", str(tmp_path)])
    assert [f"{float(mcm):.4f}" for mcm in frame["MCM"]] == list(frame["published MCM"])
    assert list(frame["share"]) == list(frame["published share"])
    assert (tmp_path / "knee_subfronts_ZLT1.png").exists()


def test_both_searches_reach_the_least_change(tmp_path):
    frame = knee_search.main(["--quick", "--out", str(tmp_path)])
    assert set(frame.loc[0, ["MCF", "Nelder-Mead", "DIRECT"]]) == {"1.00000"}
    assert (tmp_path / "knee_search_GRV2.png").exists()
