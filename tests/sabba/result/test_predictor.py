import copy
import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sabba
from sabba.result.output_model import OutputModel
from surrogates.protocol import Observations
from tests.release import problems

RANDOM = {"optimizer": "random", "strategy": "recursive", "seed": 0}
PRICE = {"pine": 1.0, "$oak_$": 3.0, "ash": 2.0}
RELEASE = Path(__file__).parents[2] / "fixtures" / "release"


def board(x):
    cost = 100 + 10 * PRICE[x["wood"]] + 20 * x["length"]
    return {"cost": cost, "life": 5 * x["length"] ** 2 + x["legs"], "sag": np.log10(x["load"])}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("predictor") / "run.db"


@pytest.fixture(scope="module")
def result(path):
    variables = {
        "wood": sabba.Choice(list(PRICE)),
        "length": (1, 2),
        "legs": sabba.Integer(3, 6),
        "load": sabba.Log(1, 1000),
        "paint": (2, 2),
    }
    objectives, limits = {"cost": "min", "life": "max"}, {"sag": (None, 2)}
    problem = sabba.Problem(board, variables, objectives, limits=limits, named=True)
    return sabba.optimize(problem, designs=110, path=path, **RANDOM)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    columns = {"load": 10 ** rng.uniform(0, 3, 200), "legs": rng.integers(3, 7, 200), "paint": 2}
    return pd.DataFrame(columns).assign(
        length=rng.uniform(1, 2, 200), wood=rng.choice([*PRICE], 200)
    )


def everywhere(result, count=300):
    variables = result.schema.variables
    return variables.to_user(np.random.default_rng(1).random((count, variables.dimension)))


def test_boxes_hold_the_truth_in_the_users_units_and_signs(result, frame):
    truth = pd.DataFrame([board(row) for _, row in frame.iterrows()]).to_numpy()
    boxes = result.predict(frame)
    assert isinstance(boxes, sabba.Box) and boxes.contains(truth).all()
    assert (boxes.error < 0.02 * np.ptp(truth, axis=0)).all()


def test_designs_come_in_any_form(result):
    expected = result.predict([[1, 1.5, 4, 10, 2]]).center
    named = {"load": 10, "paint": 2, "wood": "$oak_$", "length": 1.5, "legs": 4}
    for x in (named, [named], pd.Series(named), ["$oak_$", 1.5, 4, 10, 2]):
        np.testing.assert_array_equal(result.predict(x).center, expected)
    assert result.predict(result.to_frame())[:, :2].contains(result.values).all()
    assert result.predict(result.x[:0]).center.shape == (0, 3)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([0, 2.5, 4, 10, 2], "'length' to 2.5, outside its bounds"),
        ([0, np.nan, 4, 10, 2], "'length' to nan"),
        (["teak", 1.5, 4, 10, 2], "'teak', which is not one of its values"),
        ([0, 1.5], "give 5 values a design"),
        ({"length": 1.5, "wood": "ash"}, "'legs' is missing"),
    ],
)
def test_a_bad_design_is_named(result, x, words):
    with pytest.raises(ValueError, match=words):
        result.predict(x)


def test_a_stored_result_predicts_the_same(result, path, frame):
    expected = result.predict(frame)
    for other in (sabba.load(path), copy.deepcopy(pickle.loads(pickle.dumps(result)))):
        np.testing.assert_array_equal(other.predict(frame).upper, expected.upper)


def test_importance_is_each_variables_share_of_the_variance(result):
    # Sums of independent terms: 200/3 and 100/3 in the cost, and 170/9 and 5/4 in the life.
    expected = [[2 / 3, 0, 0], [1 / 3, 0.938, 0], [0, 0.062, 0], [0, 0, 1], [0, 0, 0]]
    found = result.importance()
    np.testing.assert_allclose(found, expected, atol=0.01)
    assert (found.index[0], list(found)) == ("wood", ["cost", "life", "sag"])
    ax = result.plot("importance", outputs="life").axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["length", "legs"]
    assert [text.get_text() for text in ax.texts][:2] == ["0.94", "0.06"]


def test_a_slice_passes_through_the_chosen_design(result):
    design, ax = ["ash", 1.5, 4, 10, 2], Figure().add_subplot()
    result.plot("slices", ax=ax, design=design, variables="length", outputs="life")
    length, life = ax.lines[0].get_data()
    np.testing.assert_allclose(life, 5 * length**2 + 4, atol=0.05)
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[1.5, 15.25]], atol=0.05)
    figure = result.plot("slices")
    figure.draw_without_rendering()
    assert len(figure.axes) == 3 * 4 and figure.axes[-1].get_xscale() == "log"
    assert [label.get_text() for label in figure.axes[-4].get_xticklabels()] == list(PRICE)
    with pytest.raises(ValueError, match="ax holds one slice"):
        result.plot("slices", ax=ax)
    with pytest.raises(ValueError, match="design is row 999"):
        result.plot("slices", design=999)


def test_an_exact_front_predicts_away_from_its_designs():
    def f(x):
        return x[0] + x[1] ** 2, (1 - x[0]) ** 2 + np.sin(2 * x[1])

    result = sabba.robbo(sabba.Problem(f, [(0, 1)] * 2, 2), rtol=0.1, seed=0)
    truth = np.transpose(f((x := everywhere(result)).T))
    assert np.ptp(result.x[:, 1]) < 1e-4
    assert result.predict(x).contains(truth).mean() >= 0.95 and result.predict(x).error.max() < 0.1


@pytest.mark.parametrize("name", ["monte_carlo", "discretized", "robbo"])
def test_a_file_of_the_release_predicts(name, tmp_path):
    (tmp_path / "a.db").write_bytes(gzip.decompress((RELEASE / f"{name}.db.gz").read_bytes()))
    result = sabba.load(tmp_path / "a.db")
    boxes = result.predict(x := everywhere(result))
    truth = np.array([problems.truth(row) for row in x])
    assert boxes.contains(truth).mean() >= 0.95
    assert (boxes.error.mean(axis=0) < 0.5 * np.ptp(truth, axis=0)).all()


def test_noisy_ripples_get_narrow_boxes_though_a_plain_process_cannot_follow_them():
    rng, std = np.random.default_rng(0), np.full((220, 1), 0.05)
    x, at = np.split(rng.random((720, 3)), [220])
    values = np.sin(60 * x).sum(axis=1, keepdims=True) + std * rng.normal(size=std.shape)
    boxes = OutputModel(Observations(x, values, std, 0 * std)).predict(at)
    truth = np.sin(60 * at).sum(axis=1)
    assert boxes.contains(truth).mean() >= 0.95
    assert boxes.error.mean() < 0.1 * np.ptp(truth)


def test_a_penalty_is_predicted_where_it_applies_and_spoils_nothing_else():
    problem = sabba.Problem(lambda x: 1e9 if x[0] > 0.7 else x[0] + x[1], [(0, 1)] * 2, 1)
    result = sabba.optimize(problem, designs=110, **RANDOM)
    x = everywhere(result)
    truth = np.where(x[:, 0] > 0.7, 1e9, x.sum(axis=1))
    assert result.predict(x)[:, 0].contains(truth).mean() >= 0.97
    boxes = result.predict([[0.2, 0.5], [0.95, 0.5]])
    np.testing.assert_allclose(np.c_[boxes.center, boxes.error], [[0.7, 0], [1e9, 0]], atol=0.01)


def test_nothing_is_claimed_where_the_designs_tell_nothing():
    problem = sabba.Problem(lambda x: x[0] + 9 * x[1], [(0, 1)] * 2, 1)
    with sabba.Study(problem, designs=50, **RANDOM) as study:
        with pytest.raises(ValueError, match="nothing to predict from"):
            study.result().predict([0.5, 0.5])
        study.evaluate([[0.1, 0.0], [0.9, 0.0]])
        assert np.isinf(study.result().predict([0.5, 0.0]).error).all()
        study.evaluate(np.c_[np.linspace(0, 1, 12), np.zeros(12)])
        error = study.result().predict([[0.5, 0.0], [0.5, 0.5]]).error
        with pytest.raises(ValueError, match="too few or too alike"):
            study.result().importance()
    assert error[0] < 0.01 and error[1] == np.inf


def test_importance_needs_bounds():
    problem = sabba.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), {"gap": (None, None)}, 2)
    result = sabba.robbo(problem, rtol=0.1, seed=0)
    assert result.predict([0.5]).contains([0.25, 2.25]).all()
    with pytest.raises(ValueError, match="'gap' has none"):
        result.importance()


def test_a_cheap_model_informs_the_prediction_of_the_truth():
    def fine(x):
        return x[0], 1 - x[0] + np.sin(9 * x[1]) * np.cos(5 * x[0]) / 4

    ladder = sabba.Models([lambda x: 2 * np.array(fine(x)) + 1, fine], cost=[0.1, 30])
    result = sabba.optimize(sabba.Problem(ladder, [(0, 1)] * 2, 2), budget=450, batch=8, seed=0)
    boxes, truth = result.predict(x := everywhere(result)), np.transpose(fine(x.T))
    assert result.diagnostics.levels[-1].designs < 15
    assert boxes.contains(truth).mean() >= 0.95 and np.abs(boxes.center - truth).mean() < 0.01
