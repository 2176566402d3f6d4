import math

import pytest

from experiments.robustness import fuzz
from sabba.external import reading


@pytest.fixture(autouse=True)
def untimed(monkeypatch):
    monkeypatch.setattr(fuzz, "_SLOW", math.inf)


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_short_run_finds_nothing(parser, tmp_path):
    frame = fuzz.main(["--quick", "--parsers", parser, "--out", str(tmp_path)])
    assert frame[["cases", "findings"]].values.tolist() == [[100, 0]]


def test_a_reader_that_guesses_is_found_out(monkeypatch):
    monkeypatch.setattr(reading, "agree", lambda first, second: True)
    assert fuzz.fuzz("output", 0, range(200), math.inf)["findings"] > 0
