import pytest

import sabba
from tests.sabba.support import QUICK


def study(placeholder, variable):
    command = sabba.Command(["echo", placeholder], variables=["v"], outputs=["f1", "f2"])
    return sabba.Study(sabba.Problem(command, {"v": variable}, 2), **QUICK)


@pytest.mark.parametrize("listed", [["b", "a"], ["b", "alpha"]])
def test_a_study_refuses_variables_out_of_order(listed):
    words = ["echo", *(f"{{{{{name}}}}}" for name in listed)]
    command = sabba.Command(words, variables=listed, outputs=["f1", "f2"])
    with pytest.raises(ValueError, match="order"):
        sabba.Study(sabba.Problem(command, {"a": (0, 1), "b": (0, 1)}, 2), **QUICK)


@pytest.mark.parametrize(
    ("placeholder", "variable", "said"),
    [
        ("{{v:.3f}}", (1e-12, 1e-9), "all as '0.000'"),
        ("{{v:8.3f}}", (-1e-9, 1e-9), "all as '0.000'"),
        ("{{v:.1e}}", sabba.Integer(1000, 1010), "all as '1.0e"),
        ("{{v:999999999999d}}", (0, 1), "width or precision above"),
        ("{{v:.999999999f}}", (0, 1), "width or precision above"),
    ],
)
def test_a_format_that_hides_a_variable_is_refused(placeholder, variable, said):
    with pytest.raises(ValueError, match=said):
        study(placeholder, variable)


@pytest.mark.parametrize(
    ("placeholder", "variable", "said"),
    [
        ("{{v:.1f}}", (0, 1), "only 11 distinct"),
        ("{{v:d}}", (0, 20), "only 21 distinct"),
        ("{{v:.2g}}", sabba.Integer(1, 200), "some are merged"),
        ("{{v:.6g}}", sabba.Integer(1, 10**7), "some are merged"),
    ],
)
def test_a_coarse_format_is_named_in_a_notice(placeholder, variable, said):
    with pytest.warns(RuntimeWarning, match=said):
        assert said in study(placeholder, variable).result().diagnostics.notices[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("placeholder", "variable"),
    [
        ("{{v:.2f}}", (0, 1)),
        ("{{v:3d}}", sabba.Integer(1, 4)),
        ("{{v:.3e}}", sabba.Log(1e-12, 1e-9)),
        ("{{v:.0f}} {{v}}", (0, 0.1)),
    ],
)
def test_a_fine_format_passes(placeholder, variable):
    assert not study(placeholder, variable).result().diagnostics.notices
