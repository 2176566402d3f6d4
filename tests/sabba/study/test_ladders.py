"""A ladder in a study: its run file, its workers, and an outside optimizer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sabba
from sabba.storage.run_file import RunFileError

OPTIONS = {"optimizer": "random", "strategy": "recursive", "designs": 8, "atol": 0.05, "seed": 0}


def truth(x):
    return np.array([x[0], 1 - x[0] + x[1]])


def problem(provider):
    return sabba.Problem(provider, [(0, 1)] * 2, 2)


def ladder(*cost, top=truth):
    return problem(sabba.Models([np.negative] * (len(cost) - 1) + [top], cost=cost))


def test_a_run_file_goes_on_with_other_costs_but_not_with_other_models(tmp_path):
    first = sabba.optimize(ladder(1, 10), path=tmp_path / "run.db", **OPTIONS)
    again = sabba.optimize(ladder(2, 50), path=tmp_path / "run.db", **OPTIONS)
    assert first.cost == again.cost == 8 * 10
    with pytest.raises(RunFileError, match="it has the models"):
        sabba.optimize(ladder(1, 3, 10), path=tmp_path / "run.db", **OPTIONS)


def test_a_stored_comparison_keeps_to_its_costs(tmp_path):
    options = {"strategies": "nested", "seeds": 1, "optimizer": "random", "designs": 8}
    sabba.compare(ladder(1, 10), path=tmp_path / "runs.db", **options)
    with pytest.raises(RunFileError, match=r"cost \[1.0, 10.0\], not \[1.0, 20.0\]"):
        sabba.compare(ladder(1, 20), path=tmp_path / "runs.db", **options)


def test_an_outside_optimizer_gets_the_last_model_alone_also_when_calls_are_split():
    top = sabba.MonteCarlo(lambda x, n, rng: truth(x) + 0.2 * rng.normal(size=(n, 2)))
    alone = sabba.optimize(problem(top), **OPTIONS)
    with ThreadPoolExecutor(2) as executor:
        result = sabba.optimize(ladder(1, 4, top=top), executor=executor, **OPTIONS)
    assert result.cost == 4 * alone.cost
    np.testing.assert_array_equal(result.values, alone.values)
    np.testing.assert_array_equal(result.errors, alone.errors)
