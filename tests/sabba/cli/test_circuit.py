import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main

EXAMPLE = Path(__file__).parents[3] / "examples" / "circuit"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice: apt-get install ngspice")
def test_the_amplifier_is_tuned_from_its_study_file_alone(tmp_path):
    for name in ("study.toml", "amplifier.cir"):
        shutil.copy(EXAMPLE / name, tmp_path)
    outcome = CliRunner().invoke(main, ["run", str(tmp_path / "study.toml")])
    assert outcome.exit_code == 0, outcome.output
    result = sabba.load(tmp_path / "study.db")
    (bias, drop, feedback), (gain, bandwidth) = result.x.T, result.values.T
    assert np.ptp(gain) > 20 and bandwidth.max() > 5 * bandwidth.min()
    assert (result.limited["power"].values <= 30).all()

    # The textbook's small-signal gain, at the nominal bias and a beta of 200.
    def parallel(*ohms):
        return 1 / sum(1 / each for each in ohms)

    emitter = feedback + 0.02585 / bias
    base = parallel(200 * emitter, 90 / bias, 30 / bias)
    by_hand = base / (base + 1e3) * parallel(drop / bias, 1e4) / emitter
    np.testing.assert_allclose(gain, 20 * np.log10(by_hand), atol=1.5)
