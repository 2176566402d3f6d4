import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidelity.provider import SimulationError
from sabba.external.reading import OutputReader


def read(output, names=("cost",), patterns=None, count=1):
    data = output if isinstance(output, bytes) else output.encode()
    return OutputReader(names, patterns).read(data, count).tolist()


@pytest.mark.parametrize(
    "output",
    [
        "cost = 1500",
        "cost=1.5D+03\n",
        " COST =  0.15000000d4",
        "cost: +1500.",
        "cost = 0.15+004",
        "*** SOLVER 2.1 (c) 2020 ***\r\ncost = 1.5E+03 EUR\r\n*** 12 warnings ***\r\n",
        "cost                =  1.500000e+03 targ=  2.1e-03 trig=  1e-05",
        "[INFO] step=3 cost=1500, time=2",
        "cost = 9\ncost = 1500\ncost: see the manual",
        "cost = 1500\nunit cost = 3\nunit_cost = 4\nunit-cost = 5\ncost2 = 6\nmesh.cost = 7",
        "\x1b[1mcost\x1b[0m = \x1b[32m1500\x1b[0m",
        "CO2 cost = 3\ncost = 1500\n2*cost = 3000",
        "cost = 9\n**cost = 1500",
        "cost = 9\nstep=1e3 cost = 1500",
        "run1 cost = 1500",
        "cost = 1500 d2 = 3",
        "cost = 1500 x 100 runs",
        "10%\r100%\rcost = 1500.0;",
        '{"cost": 1500}',
        '{"cost": [1500]}',
        '{"Cost": "1.5D+03", "count": 3}',
        '{"cost": 1500, "parts": {"cost": 3}}',
        '{"results": {"cost": 1500}}',
        'starting {"fast\n{"cost": 1}\nresult: {\n "cost":\n 1.5e3\n}\ndone',
        '{"cost": 1.5D+03}',
        '{"cost": 9}\n{"cost": 1500,}',
        "{'cost': 1500.0}",
        "{'cost': np.float64(1500.0), 'ok': True, 'weights': {'cost': 0.3}}",
        '{"cost": 1500, "weights": {"cost": 0.3,},}',
        '{"cost": 1.5D+03, "file": a b.txt, "weights": {"cost": 0.3}}',
        '{"cost": 1500, "\u0432\u0435\u0441": {"cost": 0.3}}'.encode("cp1251"),
        '{"cost": 1500}\nDone: cost = 1.50e3',
        '{"note": no colon: here}\n{"cost": 1500}',
        'cost = 9\n{"cost": 1500}',
        "cost = 1500\n2 * cost = 10\n-cost = -5",
        "./solver --cost=0.3\nConverged. cost = 1500",
        "[10:00:01] iteration 9: cost = 7\n[10:00:02] iteration 10: cost = 1500",
        "cost = 1500\nSummary: cost = 1.5e3",
        "weights:\n  cost: 0.3\ncost: 1500",
        "cost = 1500 +/- 3",
        "cost =\n\n        1500\n\nmass =\n\n     3\n",
        "cost =\n   1.5000e+03\n",
        "cost =\n\n   1.0e+03 *\n\n    1.5000\n\n",
        "cost = 1500".encode("utf-8-sig"),
        "cost = 1500".encode("utf-16"),
        "cost = 1500".encode("utf-16-be"),
        "température élevée\ncost = 1500".encode("cp1252"),
    ],
)
def test_the_number_is_read(output):
    assert read(output) == [[1500.0]]


@pytest.mark.parametrize(
    ("output", "said"),
    [
        ("", "no value for 'cost'"),
        ("total cost = 5", "no value for 'cost'"),
        ("cost =\n5", "gave ''"),
        ("cost = 3\ncost = ********", r"gave '\*+'"),
        ("cost = 3\ncost = NaN", "not a finite number"),
        ("cost = 1e999", "not a finite number"),
        ("cost = 1.#INF", "not a finite number"),
        ('{"wing": {"cost": 1}, "tail": {"cost": 2}}', "as wing.cost and tail.cost"),
        ("cost =\n\n   1.0e+03 *\n\n    1.5000    2.0000\n", r"gave \['1.5000e\+03', "),
        ("cost =\n\n     1\n     2\n", r"gave \['1', '2'\]"),
        ("cost =\n\nmass = 3", "gave ''"),
        ("cost = " + "1" * 3000, "not a finite number"),
        ('{"weights": {"cost": 0.3}, "cost": 5', "malformed or cut off"),
        ('{"cost": 5 "weights": {"cost": 0.3}}', "malformed or cut off"),
        ('{"cost": null}', "gave None"),
        ('{"cost": [1, 2]}', r"gave \[1.0, 2.0\]"),
        *((f"cost = {n}", "write it like") for n in ("1,5", "1,500.0", "1 500", "1'500", "1.5k")),
        *((f"cost = {n}", "write it like") for n in ("1.5e", "1.2.3", "12:30", "1/2", "1-2")),
        *(
            (f"cost = {n}", "write it like")
            for n in ("1.5 E+03", "1.5 x 10^3", "2 * 5", "2 - 3i", "1\u2009500")
        ),
    ],
)
def test_a_missing_or_doubtful_value_is_a_failure(output, said):
    with pytest.raises(SimulationError, match=said):
        read(output)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_comes_back_exactly(value):
    for text in (
        f"cost = {value!r}",
        f"cost = {value:.1074f}" if abs(value) < 1 else f"cost = {value:.17f}",
        f"cost={value:.17E}".replace("E", "D"),
        f'{{"cost":{value}}}',
    ):
        assert read(text) == [[value]]


@pytest.mark.parametrize(
    "output",
    [
        "a = 1\nb = 2\na = 3\nb = 4",
        '{"a": [1, 3], "b": [2, 4]}',
        '[{"a": 1, "b": 2}, {"a": 3, "b": 4}]',
        '{"b": 2, "a": 1}\n{"b": 4, "a": 3}',
    ],
)
def test_replications_must_be_as_many_as_were_asked_for(output):
    assert read(output, ("a", "b"), count=2) == [[1, 2], [3, 4]]
    with pytest.raises(SimulationError, match="2 values for 'a', not the 3"):
        read(output, ("a", "b"), count=3)


@pytest.mark.parametrize("name", ["<script>", "=SUM(A1)", "$x_$", "coût; rm", "v(out)", "a.b"])
def test_any_name_is_plain_text(name):
    assert read(f"axb = 1\n{name} = 2\n", [name]) == read(f'{{"{name}": 2}}', [name]) == [[2]]


@pytest.mark.parametrize("word", ["CO2", "iter2"])
def test_a_later_value_under_a_longer_name_is_not_guessed_at(word):
    output = f"cost = 100\n{word} cost = 10"
    with pytest.raises(SimulationError, match=f"'cost = 100' and '{word} cost = 10'.* pattern"):
        read(output)
    assert read(output, ["cost"], {"cost": r"^cost = (\S+)"}) == [[100]]
    assert read(output, ["cost", f"{word} cost"]) == [[100, 10]]


def test_names_that_differ_in_case_are_not_mixed_up():
    assert read("t = 1\nT = 2", ("T", "t")) == [[2, 1]]
    with pytest.raises(SimulationError, match="no value for 'T'"):
        read("t = 1", ("T", "t"))


def test_inner_objects_and_patterns():
    output = '{"wing": {"lift": 2}}\nFinal drag is 3.5D-1N'
    assert read(output, ("wing.lift", "drag"), {"drag": r"drag is (\S+)N$"}) == [[2, 0.35]]


@pytest.mark.parametrize(
    ("patterns", "said"),
    [
        ({"cots": "(.)"}, "did you mean 'cost'"),
        ({"cost": "("}, "no regular"),
        ({"cost": "."}, "group"),
    ],
)
def test_a_bad_pattern_is_refused(patterns, said):
    with pytest.raises(ValueError, match=said):
        OutputReader(["cost"], patterns)


def test_a_name_is_not_read_from_another_output_that_ends_in_it():
    names = ("cost", "stage 2 cost", "max. cost")
    assert read("cost = 1\nstage 2 cost = 2\nmax. cost = 3", names) == [[1, 2, 3]]


@pytest.mark.parametrize(
    "lines",
    [
        ("cost = 5", "Total\tcost = 9"),
        ("cost = 5", "Total  cost = 9"),
        ("cost = 5", "Std. cost = 0.1"),
        ("cost = 5", "Max. cost = 9"),
        ("cost = 5", "95% cost = 9"),
        ("cost = 5", "(scaled) cost = 9"),
        ("cost = 5", "# cost = 9"),
        ("cost = 5", "cost: 9"),
        ("Mean: cost = 5", "Spread: cost = 9"),
        ("cost = 5", "weights: mass = 1, cost = 9"),
        ("cost: 5", "  cost: 9"),
        ('{"weights": {"cost": 0.3}}', "cost = 5"),
        ("cost = 5", '{"weights": {"cost": 0.3}}'),
        ("cost = 5", "weights = {'cost': 0.3}"),
        ('{"cost": 0.3}', "cost = 5"),
    ],
)
def test_what_is_ambiguous_fails_and_quotes_both_lines(lines):
    with pytest.raises(SimulationError, match="give 'cost' a pattern") as caught:
        read("\n".join(lines))
    assert all(repr(line.strip()) in str(caught.value) for line in lines)


def test_a_name_in_another_code_page_is_a_failure_that_says_so():
    name = "\u0432\u0435\u0441"
    with pytest.raises(SimulationError, match="not UTF-8"):
        read(f'{{"{name}": 2}}'.encode("cp1251"), [name])


def test_a_vector_from_matlab_gives_the_replications():
    output = "cost =\n\n   1.0e-03 *\n\n    1.5000\n   -2.0000\n"
    assert read(output, count=2) == [[0.0015], [-0.002]]
