import numpy as np
import pytest

from sabba.external.table import read_table

NAMES = ("cost", "gain")
CLEAN = [[1250.5, -0.25], [980, 10.5], [700.125, 3]]


@pytest.fixture
def table(tmp_path):
    def table(content, names=NAMES, **options):
        path = tmp_path / "front.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, "the reference", names, "objectives", **options)

    return table


@pytest.fixture
def read(table):
    def read(content, names=NAMES):
        found = table(content, names)
        return np.column_stack([found.numbers(name) for name in names]).tolist()

    return read


BODY = "1250.5,-0.25\n980,10.5\n700.125,3\n"
COMMAS = "1250,5;-0,25\r\n980;10,5\r\n700,125;3\r\n"


@pytest.mark.parametrize(
    "content",
    [
        f"cost,gain\n{BODY}",
        f" COST , Gain\n{BODY}\n,\n\x1a",
        f"# cost,gain\n# from last year\n{BODY}",
        f"Cost (EUR),Gain [dB]\n{BODY}",
        f"The front, by cost\n\n,\ncost,gain\n{BODY}",
        f"cost,gain\nEUR,1/s\n{BODY}",
        f"cost,gain\n{BODY}".replace("-", "\u2212"),
        f"cost,gain\n{BODY}".replace(",", "\t").encode("utf-16"),
        "cost,gain\n" + BODY.replace("\n", ",\n"),
        f"```csv\ncost,gain\n{BODY}```".replace("10.5", "\uff11\uff10\uff0e\uff15"),
        f"cost;gain\r\n{COMMAS}",
        f"\ufeffsep=:\r\ncost;gain\r\n{COMMAS}".replace(";", ":"),
        f"Relevé\r\ncost;gain\r\n{COMMAS}".encode("cp1252"),
        f"cost;gain\r\n{COMMAS}".replace("1250", "1.250"),
        f"cost;gain\r\n{COMMAS}".replace("1250", "1\u202f250"),
        f"cost,gain\n{BODY}".replace("1250.5", '"1,250.5"'),
        ',gain,note,cost\n0,-0.25,"a, b",1250.5\n1,1.05E+01,,980\n2,3,total recall,700.125',
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(content, read):
    assert read(content) == CLEAN


@pytest.mark.parametrize(
    ("name", "page"),
    [("coût", "cp1252"), ("\u0446\u0435\u043d\u0430", "cp1251"), ("費用", "cp932")],
)
def test_the_names_tell_the_code_page(name, page, read):
    assert read(f"{name.upper()},gain\n{BODY}".encode(page), (name, "gain")) == CLEAN


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f"cost,gain\n{BODY}2930.625,13.25\n", "line 5, looks like a total"),
        (f"cost,gain\n{BODY}2930.63,13.25\n", "line 5, looks like a total"),
        ("id,cost,gain\na,1,5\nMean:,1,5\nb,2,3\n", "line 3, looks like a total"),
        (f"cost,gain\n{BODY}Total,13.25\n", "line 5"),
        ("cost,gain\n980,10.5\n1,250.5,10.25\n", "line 3, has more cells"),
        ("cost,gain,\n980,10.5,\n1,250.5,10.25\n", "line 3, has more cells"),
        ("cost,gain,note\n980,10.5,\n1,250.5,10.25,\n", "line 3, has more cells"),
        ('cost,gain\n"1,250",3\n', "line 2.* may be 1250 or 1.25"),
        ("cost;gain\n980;2\n1.250;3\n", "line 3.* may be 1.25 or 1250"),
        ("cost;gain\n0,5;2\n1.5;3\n", "line 3.* decimal mark"),
        ("cost,gain\n5 EUR,2 dB\n6,3\n", "line 2.* without a unit"),
        ("cost,gain\n1,2\n3\n", "line 3, has '' for 'gain'"),
        ("cost,gain\n1,2\nn/a,n/a\n", "line 3"),
        ("cost,gain,cost\n1,2,3\n", "two columns for 'cost'"),
        ("cost,gain\n", "no rows"),
        ("price,gain\n1,2\n", "must name the objectives: cost, gain"),
    ],
)
def test_a_doubtful_row_is_named(content, said, read):
    with pytest.raises(ValueError, match=said):
        read(content)


def test_a_stray_byte_in_utf_8_does_not_hide_a_name(read):
    assert read(b"\xff\n" + f"coût,gain\n{BODY}".encode(), ("coût", "gain")) == CLEAN


def test_a_grid_that_ends_in_its_sum_is_no_total(read):
    assert read("cost,gain\n0,0\n1,1\n2,2\n3,3\n")[-1] == [3, 3]


def test_names_that_differ_in_case_keep_their_own_columns(read):
    assert read("t,T\n1,2\n", ("T", "t")) == [[2, 1]]


def test_optional_columns_words_and_blanks(table):
    content = "wood;Gauge;mass;by\noak;;;me\npine;0,8;2,5;me\n"
    found = table(content, ["wood"], optional=["gauge", "mass", "price"], text=["wood"])
    assert (list(found.columns), found.others) == (["wood", "gauge", "mass"], ["by"])
    assert found.texts("wood") == ["oak", "pine"]
    np.testing.assert_array_equal(found.numbers("mass", blanks=True), [np.nan, 2.5])
