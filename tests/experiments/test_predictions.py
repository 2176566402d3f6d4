import numpy as np

from experiments import predictions


def test_boxes_hold_and_importance_has_the_closed_form(tmp_path):
    boxes, indices = predictions.main(["--quick", "--out", str(tmp_path)])
    assert boxes.held[0] >= 0.95 and boxes.error[0] < 0.1 and boxes["same after load"][0]
    np.testing.assert_allclose(indices[["x0", "x1", "x2"]], [[0.5576, 0.4424, 0.2437]], atol=0.05)
    np.testing.assert_allclose(predictions.ishigami_indices(), [0.5576, 0.4424, 0.2437], atol=1e-4)
