import random

from experiments.robustness import soak


def test_a_killed_run_loses_nothing_and_ends_as_an_unbroken_one():
    options = {"optimizer": "random", "strategy": "recursive", "designs": 40, "seed": 0}
    row = soak.soak("function", None, options, 1, random.Random(1))
    assert (row["kills"], row["evaluations"]) == (1, 40)
    assert (row["lost"], row["differing results"]) == (0, 0)
