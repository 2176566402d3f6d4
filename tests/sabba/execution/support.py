"""What the tests of execution share."""

import time

import numpy as np
import psutil

import sabba

QUICK = {"optimizer": "random", "strategy": "recursive", "designs": 24, "rtol": 0.1, "seed": 0}


def base(x):
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]])


def noisy(x, n, rng):
    return base(x) + 0.1 * rng.normal(size=(n, 2))


def problem_of(simulator):
    return sabba.Problem(simulator, variables=[(0, 1)] * 2, objectives=2)


def assert_same(result, expected):
    assert (result.status, result.cost) == (expected.status, expected.cost)
    assert len(expected.x) > 1
    for name in ("x", "values", "errors", "tolerance"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name), name)
    np.testing.assert_array_equal(result.designs.x, expected.designs.x)
    np.testing.assert_array_equal(result.designs.values, expected.designs.values)
    np.testing.assert_array_equal(result.front.estimate, expected.front.estimate)


def until(condition, what):
    """Wait for what another process does. The bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.005)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_ended(pids):
    assert pids
    until(lambda: not any(map(alive, pids)), f"the processes {pids} have ended")


def first_time(marker):
    """True for one caller only, whichever process it is in."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True
