from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import qmc

from sabba.storage.codec import decode, encode
from surrogates.calibration import Calibrated, Tests
from surrogates.cells import locate, partition
from surrogates.gaussian_process import GaussianProcess
from surrogates.noise import NoiseModel
from surrogates.protocol import Observations


def spread(n, d=2, seed=0):
    return qmc.Sobol(d, rng=seed).random(n)


def observed(f, x, std=0.0, bias=0.0):
    ones = np.ones((len(x), 1))
    noise = std * np.random.default_rng(0).normal(size=ones.shape)
    return Observations(x, f(x)[:, None] + noise, std * ones, bias * ones)


def fitted(data):
    model = GaussianProcess()
    model.fit(data)
    return model


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


def steep(x):
    return np.exp(12 * (x[:, 0] - 0.3) ** 2 + 8 * np.sin(x[:, 1]))


def misses(boxes, truth):
    return np.abs(boxes.center[:, 0] - truth)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e9, 0), (1e-12, 0), (1, 1e6)])
def test_boxes_hold_a_smooth_output_and_average_its_noise(scale, shift):
    def f(x):
        return scale * smooth(x) + shift

    at = spread(256, seed=1)
    boxes = fitted(observed(f, spread(128), std=0.1 * scale)).predict(at)
    assert (np.abs(boxes.center[:, 0] - f(at)) <= boxes.error[:, 0]).mean() > 0.97
    assert np.median(boxes.error) < 0.15 * scale


def test_a_bias_does_not_average_out_as_noise_does():
    x, at = spread(128), spread(64, seed=1)
    noisy = fitted(observed(smooth, x, std=0.1)).predict(at)
    biased = fitted(observed(smooth, x, bias=0.25)).predict(at)
    assert np.median(biased.error) > 1.5 * np.median(noisy.error)


def test_only_a_creased_output_is_called_rough():
    x = spread(64)
    assert not fitted(observed(smooth, x)).roughness()[0]
    assert fitted(observed(lambda x: np.abs(x[:, 0] - x[:, 1]), x)).roughness()[0]


@pytest.mark.parametrize("std", [0.0, 0.01])
@pytest.mark.parametrize(("power", "pointed"), [(1, True), (2, False)])
def test_a_cone_is_called_pointed_and_a_bowl_is_not(power, pointed, std):
    data = observed(lambda x: np.linalg.norm(x - 0.4, axis=1) ** power, spread(64, 3), std)
    assert fitted(data).pointedness()[0] == pointed


def test_ripples_too_fine_for_the_designs_are_followed_where_they_add_up():
    def ripples(x):
        return np.sin(60 * x).sum(axis=1)

    at = spread(256, 3, seed=1)
    x = np.random.default_rng(0).random((220, 3))
    boxes = fitted(observed(ripples, x, std=0.05)).predict(at)
    assert np.std(boxes.center[:, 0] - ripples(at)) < 0.25 * ripples(at).std()


def test_ripples_are_found_in_many_designs_that_a_warped_family_fits_best_among_the_rest():
    def skewed(x):
        return np.exp((np.abs(10 * x - 5) ** 0.8 + 5 * np.sin((10 * x - 5) ** 3)).sum(axis=1) / 25)

    x, at = np.split(np.random.default_rng(1).random((800, 3)), [300])
    boxes = fitted(observed(skewed, x)).predict(at)
    # Without ripples, 0.97 of the deviation is left.
    assert np.std(boxes.center[:, 0] - skewed(at)) < 0.7 * skewed(at).std()


def test_a_constant_is_predicted_exactly_and_torch_is_left_as_it_was():
    before = torch.get_default_dtype(), torch.get_num_threads()
    boxes = fitted(observed(lambda x: np.full(len(x), 7.0), spread(16))).predict(spread(8, seed=1))
    assert (boxes.center == 7).all()
    assert not boxes.error.any()
    assert (torch.get_default_dtype(), torch.get_num_threads()) == before


def test_an_output_that_spans_orders_of_magnitude_is_resolved_near_its_minimum():
    data, at = observed(steep, spread(64)), [0.2, 0.0] + 0.2 * spread(64, seed=1)
    assert data.values.max() > 1e4 * data.values.min()
    assert np.max(misses(fitted(data).predict(at), steep(at)) / steep(at)) < 0.05


def test_a_warp_is_dropped_when_the_values_that_called_for_it_are():
    model = fitted(observed(steep, spread(32)[:24]))
    model.fit(observed(lambda x: np.ones(len(x)), spread(32)))
    assert (model.predict(spread(8, seed=1)).center == 1).all()


def test_a_warped_process_predicts_beyond_the_cube():
    model = fitted(observed(lambda x: (1 + x[:, 1]) / (0.02 + x[:, 0]), spread(32)))
    assert np.isfinite(model.predict(3 * spread(32, seed=1) - 1).error).all()


def wavy(x):
    return np.sin(9 * x[:, 0]) * np.cos(5 * x[:, 1])


def test_a_cheap_level_cuts_the_error():
    def truth(x):
        return 1.5 * wavy(x) + 0.3 * x[:, 0] * x[:, 1]

    x, at = spread(128), spread(256, seed=1)
    alone = observed(truth, x[:16])
    helped = fitted(replace(alone, cheaper=(observed(wavy, x),))).predict(at)
    without = misses(fitted(alone).predict(at), truth(at))
    assert misses(helped, truth(at)).mean() < 0.1 * without.mean()
    assert (misses(helped, truth(at)) <= helped.error[:, 0]).mean() > 0.95


def test_a_discrepancy_is_learnt_on_the_scales_that_the_cheap_level_shows():
    def law(x, powers):
        return np.prod((1 + 5 * x) ** powers, axis=1)

    x, at, powers = spread(128, 3), spread(256, 3, seed=1), np.array([-0.5, -1.0, 0.7])
    cheap = observed(lambda x: law(x, np.array([-1.0, -0.6, 1.0])), x)
    boxes = fitted(replace(observed(lambda x: law(x, powers), x[:12]), cheaper=(cheap,))).predict(
        at
    )
    assert np.median(misses(boxes, law(at, powers)) / law(at, powers)) < 0.005


@pytest.mark.parametrize("std", [0.0, 0.05])
def test_an_unrelated_level_does_not_make_boxes_miss(std):
    x, at = spread(64), spread(256, seed=1)
    data = replace(observed(smooth, x[:24], std), cheaper=(observed(wavy, x),))
    boxes = fitted(data).predict(at)
    assert (misses(boxes, smooth(at)) <= boxes.error[:, 0]).mean() > 0.95


def test_levels_that_fit_for_want_of_designs_are_not_taken_for_exact():
    x, at = spread(32), spread(64, seed=1)
    cheaper = tuple(observed(lambda x, k=k: smooth(x) + k * wavy(x) ** k, x) for k in (2, 1))
    boxes = fitted(replace(observed(smooth, x[:3]), cheaper=cheaper)).predict(at)
    assert np.median(boxes.error[:, 0] / misses(boxes, smooth(at))) > 1


def creased(x):
    return np.abs(np.sin(9 * x[:, 0]) - 0.3) + 2 * x[:, 0]


def growing(f, std, levels=()):
    x = spread(64)
    return [
        replace(observed(f, x[:n], std), cheaper=tuple(observed(g, x[: 2 * n]) for g in levels))
        for n in (12, 13, 16, 24)
    ]


def renumbered():
    """Enough designs for local processes; then more at one end, whose rows come first."""
    x = np.r_[0.01 * spread(32, 1, seed=1)[:23], spread(256, 1)[:170]]
    return [observed(creased, x[n:]) for n in (23, 0)]


@pytest.mark.parametrize(
    "steps",
    [growing(steep, 0.1), growing(smooth, 0.0, [wavy]), renumbered()],
    ids=["warp", "levels", "cells"],
)
def test_a_restored_surrogate_goes_on_as_the_unbroken_one(steps):
    unbroken, at = fitted(steps[0]), spread(64, steps[0].x.shape[1], seed=2)
    for data in steps[1:]:
        resumed = GaussianProcess()
        resumed.restore(decode(*encode(unbroken.memory())))
        for model in (unbroken, resumed):
            model.fit(data)
        assert encode(resumed.memory()) == encode(unbroken.memory())
        assert (resumed.predict(at).center == unbroken.predict(at).center).all()
        assert (resumed.covariance(at, at) == unbroken.covariance(at, at)).all()


@pytest.mark.parametrize(
    "setting", [torch.inference_mode, torch.no_grad, lambda: torch.device("meta")]
)
def test_the_settings_of_torch_change_nothing(setting):
    # Ripples bring in the kernels that are written in torch.
    data, at = observed(lambda x: np.sin(60 * x).sum(axis=1), spread(32)), spread(8, seed=1)
    plain = fitted(data)
    assert "ripples" in encode(plain.memory())[0]
    with setting():
        model = fitted(data)
        boxes = model.predict(at)
    assert encode(model.memory()) == encode(plain.memory())
    assert (boxes.error == plain.predict(at).error).all()


def test_an_output_that_never_varied_counts_as_correlated():
    x, none = spread(16), np.zeros((0, 2))
    values = np.c_[smooth(x), np.zeros(16)]
    data = Observations(x, values, np.full((16, 2), 0.1), 0 * values)
    assert (
        Calibrated(GaussianProcess(), data, Tests(none, none, none), 3.0).correlation == 1
    ).all()


@pytest.mark.parametrize(("truly", "least", "most"), [(1, 1, 1.15), (5, 3.5, 6)])
def test_the_widening_follows_the_misses(truly, least, most):
    ones = np.ones((64, 1))
    miss = truly * np.random.default_rng(0).normal(size=ones.shape)
    assert least <= Tests(miss, ones, 0.1 * ones).widening()[0] <= most


def test_pooled_variances_are_nearer_the_truth_than_each_sample_variance():
    x = spread(256)
    true = (1 + x[:, :1]) ** 2
    seen = true * np.random.default_rng(0).chisquare(15, true.shape) / 15
    pooled = NoiseModel(x, seen, np.full(len(x), 15.0)).smoothed
    assert np.std(pooled / true) < 0.5 * np.std(seen / true)


def test_cells_share_out_the_designs_and_find_their_neighbours():
    x = np.random.default_rng(0).random((500, 3)) ** 3
    cells = partition(x, 40)
    assert sorted(np.concatenate([cell.rows for cell in cells])) == list(range(500))
    found = locate(x, {cell.name for cell in cells})
    for cell in cells:
        assert len(cell.rows) <= 40
        assert list(found.get(cell.name, [])) == list(cell.rows)
        distance = np.linalg.norm(x - np.clip(x, cell.low, cell.high), axis=1)
        assert distance[cell.nearest(x, 80)].max() == np.sort(distance)[79]


@pytest.mark.parametrize("seed", range(4))
def test_boxes_hold_where_a_warped_trend_runs_on_up_a_steep_side(seed):
    def steep(x):
        return 1 / np.hypot(0.11, 4.5 * x) + 0.3 * np.exp(-8 * x)

    rng = np.random.default_rng(seed)
    x = rng.uniform(0.02, 1, (40, 1))
    std = 0.08 * steep(x)
    process = GaussianProcess()
    process.fit(Observations(x, steep(x) + std * rng.normal(size=x.shape), std, 0 * std))
    box = process.predict(np.zeros((1, 1)))
    assert box.lower < steep(0.0) < box.upper


@pytest.mark.parametrize("seed", range(4))
def test_a_value_seen_once_does_not_blow_up_the_boxes_of_a_polynomial(seed):
    def bowl(x):
        return (x[:, 0] - 0.3) ** 2 + x[:, 0] * x[:, 1] + 0.5 * x[:, 2] - 0.2 * x[:, 3]

    x = np.c_[spread(32, seed=seed), np.eye(32)[:, :2]]
    unseen = np.c_[spread(16, seed=9), np.tile(np.eye(2), (8, 1))]
    boxes = fitted(observed(bowl, x)).predict(unseen)
    assert (boxes.error < 10).all()


def test_samples_that_never_varied_do_not_set_the_noise_of_a_design_between_them():
    x, varied = np.linspace(0, 1, 21)[:, None], np.arange(21)[:, None] % 5 == 0
    noise = NoiseModel(x, np.where(varied, 1.0, 500.0), np.where(varied[:, 0], 1e5, 15), varied)
    assert noise.predict(np.array([[0.37], [0.62]])) == pytest.approx(1, rel=0.1)
