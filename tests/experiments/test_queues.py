import numpy as np
import pytest

from examples import simpy_queue
from experiments.problems import draw, queues


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize("x", [(2, 0.8), (3, 1.5), (6, 1.0)])
def test_the_recursion_gives_what_simpy_does_on_the_same_draws(x, runs):
    rng = np.random.default_rng(1)
    arrivals = rng.exponential(2, (simpy_queue.CALLS, 1)).cumsum(axis=0)
    calls = np.array([[[rng.lognormal(1.7, 0.6)], [rng.exponential(8)]] for _ in arrivals])
    draws = arrivals, calls[:, 0] / x[1], calls[:, 1]
    found = queues.served(x[0], *(np.tile(each, runs) for each in draws))
    expected = simpy_queue.rush(x, np.random.default_rng(1))
    assert np.mean(found, axis=(1, 2)) == pytest.approx(expected[1:])


@pytest.mark.parametrize(
    ("name", "simulate", "x"),
    [
        ("Help-desk", queues._rushes, [2, 1.37]),
        ("MM1", queues._sojourns, [1.6]),
        ("MM1", queues._sojourns, [4.0]),
    ],
)
def test_the_truth_is_the_mean_of_the_replications(name, simulate, x):
    runs = simulate(np.array(x), 5000, np.random.default_rng(2))
    error = 4 * runs.std(axis=0) / np.sqrt(len(runs)) + 1e-9
    assert (np.abs(runs.mean(axis=0) - draw(name).truth(x)) <= error).all()


def test_a_lightly_loaded_queue_is_in_its_steady_state():
    assert draw("MM1").truth([6.0])[1] == pytest.approx(1 / (6.0 - 1.5))
