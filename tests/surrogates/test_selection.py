import numpy as np

from surrogates import selection
from surrogates.protocol import Observations


def test_exact_designs_left_out_of_the_sample_help_to_choose_the_family(monkeypatch):
    monkeypatch.setattr(selection, "_FIT_SIZE", 30)
    x, zero = np.random.default_rng(0).random((90, 2)), np.zeros((90, 1))
    data, rows = Observations(x, np.sin(3 * x[:, :1]) + x[:, 1:] ** 2, zero, zero), np.arange(90)

    def leader():
        chosen = selection.Selection(False, ("rbf", "matern32"))
        chosen.update(data, rows, None)
        return chosen.choices[0].family

    assert leader() == "rbf"
    # A dent that only a design outside the sample shows.
    data.values[np.setdiff1d(rows, selection.subsample(data, 30))[0]] -= 0.02
    assert leader() == "matern32"
