from unittest.mock import patch

from experiments import ablation


def test_every_heuristic_names_something_that_exists():
    for heuristic in ablation.heuristics().values():
        for name, value in heuristic.off.items():
            assert patch(name, value).get_original()[0] != value


def test_quick_mode_shows_what_the_first_heuristic_earns(tmp_path):
    (row,) = ablation.main(["--quick", "--out", str(tmp_path)]).to_dict("records")
    assert row["runs"] == 2 and row["distance"] > 1


def test_held_out_misses_widen_the_boxes_at_a_kink():
    on, off = (ablation.outside(o, "kinks-exact", 2)["outside"] for o in (None, "held-out misses"))
    assert on < off
