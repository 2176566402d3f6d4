import numpy as np
import pytest

from sabba.core.archive import Archive
from sabba.core.targets import PrecisionTarget


@pytest.mark.parametrize(("deviation", "least", "most"), [(1, 900, 1400), (100, 50_000, 50_000)])
def test_a_long_probe_ends_once_it_is_as_precise_as_planned(deviation, least, most):
    archive = Archive(1, 1)
    row = archive.append(np.zeros(1))
    target = PrecisionTarget(row, 0, np.array([0.1]), 0.01, effort=256, samples=50_000)
    while task := target.task(archive):
        n, level = archive.samples[row] + int(task.effort), archive.level[row] + 1
        std = deviation / np.sqrt(n)
        archive.set(row, samples=n, level=level, std=std, error=3 * std, measured=True)
    assert least <= archive.samples[row] <= most
