"""What the tests of execution share."""

import time

import psutil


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
