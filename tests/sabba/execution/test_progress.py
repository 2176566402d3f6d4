"""What a line of progress says."""

import math
from types import SimpleNamespace

import pytest

from sabba import Step
from sabba.execution import progress


@pytest.mark.parametrize(
    ("forecast", "budget", "time_limit", "total", "left"),
    [
        (math.nan, math.inf, None, "", ""),
        (math.nan, 1000, None, " of 1,000", ", up to 0:01:10 left"),
        (500, 1000, None, " of about 500", ", about 0:00:20 left"),
        (5000, 1000, None, " of 1,000", ", about 0:01:10 left"),
        (5000, math.inf, 25, " of about 5,000", ", about 0:00:05 left"),
        (250, math.inf, None, "", ", about 0:00:00 left"),
        (math.nan, 1e300, None, f" of {1e300:,.0f}", ""),
    ],
)
def test_the_time_left_is_at_the_pace_of_this_call(
    forecast, budget, time_limit, total, left, monkeypatch, capsys
):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    shown, history = progress.Progress(True, budget, time_limit), [Step(100, 5, math.inf)]
    shown.update(history)
    clock.monotonic = lambda: 20
    shown.update([*history, Step(300, 9, 3.5, forecast)])
    first, second = capsys.readouterr().err.splitlines()
    assert "achieved" not in first
    assert second == (
        f"[0:00:20] cost 300{total}, 9 designs, achieved 3.50 x tolerance, 0 evaluations{left}"
    )


def test_an_outside_optimizer_is_not_said_to_achieve_a_tolerance(capsys):
    progress.Progress(True, math.inf, promising=False).finish("exhausted", Step(3, 3, 1.0))
    assert capsys.readouterr().err.endswith("exhausted: cost 3, 3 designs, 0 evaluations\n")
