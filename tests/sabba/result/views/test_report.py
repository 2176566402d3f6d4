import base64
import re
from dataclasses import replace

import pytest

import sabba
from sabba import Status
from sabba.benchmarks import BNH
from sabba.result import Diagnostics
from sabba.result.views.promise import promise_of
from sabba.result.views.tables import to_csv


@pytest.fixture(scope="module")
def page(hostile, tmp_path_factory):
    return hostile.report(tmp_path_factory.mktemp("report") / "report.html")


def said(result):
    promise = promise_of(result)
    return promise.headline, dict(promise.holds), " ".join(promise.not_promised)


def test_the_page_is_whole_and_escaped(page, hostile):
    text, _, scripts = page.read_text("utf-8").partition('<script type="application/json"')
    assert "<script" not in text and "<script>alert" not in scripts
    assert "default-src &#39;none&#39;" in text
    assert "Traceback &lt;b&gt;" in text
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', text))
    assert f"<td>{sabba.__version__}</td>" in text
    assert re.search("seed</th><td>7<", text)
    table = base64.b64decode(re.search('text/csv.*?base64,(.*?)"', text)[1])
    assert table.decode("utf-8-sig") == to_csv(hostile)


def test_the_page_lists_the_versions_of_the_run(tmp_path):
    sabba.optimize(
        BNH.exact(), optimizer="random", strategy="recursive", designs=4, path=tmp_path / "run.db"
    )
    result = sabba.load(tmp_path / "run.db")
    assert result.settings["versions"]["sabba"] == sabba.__version__
    old = replace(result, settings=result.settings | {"versions": {"sabba": "0.0.7"}})
    text = old.report(tmp_path / "old.html").read_text("utf-8")
    assert "Versions that made this result" in text and text.count("<td>0.0.7") == 1
    assert f"<td>{sabba.__version__}</td>" not in text


def test_a_converged_run_makes_the_promise(make):
    headline, holds, lacks = said(make())
    assert "95%" in headline
    assert list(holds) == ["Values", "Coverage", "Curve"]
    assert "run on the simulator" in holds["Values"]
    assert "wait by 0.25" in holds["Coverage"]
    assert "narrow optimum" in lacks


def test_an_unverified_run_rests_on_the_surrogate(make):
    _, holds, lacks = said(make(settings={"verify": False}, measured=~make().measured))
    assert "not measured" in holds["Values"]
    assert "realize()" in lacks


@pytest.mark.parametrize("method", ["optimize", "robbo", "brs"])
@pytest.mark.parametrize("status", [s for s in Status if s != Status.CONVERGED])
def test_no_other_status_promises_a_front(make, status, method):
    headline, holds, lacks = said(make(status=status, settings={"method": method}))
    assert "%" not in headline
    assert list(holds) == ["Values"]
    assert "cover the front" in lacks


def test_wide_errors_and_undecided_limits_are_counted(make):
    result = make(status=Status.BUDGET)
    result.errors[:2] *= 10
    result.limited["wait"].errors[0] = 10
    assert "wider for 2 designs" in said(result)[2]
    assert "undecided for 1 design." in said(result)[2]


def test_other_methods_promise_less(make):
    given = make(status=Status.EXHAUSTED, settings={"optimizer": "NSGA2"})
    assert (
        list(said(given)[1])
        == list(said(make(settings={"method": "brs"}))[1])
        == ["Values", "Selection"]
    )
    assert list(said(make(settings={"method": "robbo"}))[1]) == ["Values", "Curve"]


def test_a_page_for_an_exact_front(tmp_path):
    text = sabba.robbo(BNH.exact(), rtol=0.1, seed=0).report(tmp_path / "a.html").read_text("utf-8")
    assert "each solve found its global optimum" in text
    assert text.count('<img src="data:') == 3


def test_a_failed_run_shows_its_traceback_and_spares_other_files(make, tmp_path):
    result = make(count=0, others=0, status=Status.FAILED, message="It broke.\nLine <7>")
    result = replace(result, history=(), diagnostics=Diagnostics())
    text = result.report(str(tmp_path / "page")).read_text("utf-8")
    assert "<pre>Line &lt;7&gt;</pre>" in text
    assert "Nothing is promised" in text
    assert result.report(tmp_path / "page").read_text("utf-8") == text
    (tmp_path / "run.db").write_bytes(b"SQLite format 3")
    for path, words in (
        ("run.db", "not a web page"),
        ("", "is a folder"),
        ("a/b.html", "create it"),
    ):
        with pytest.raises(OSError, match=words):
            result.report(tmp_path / path)
    assert (tmp_path / "run.db").read_bytes() == b"SQLite format 3"


def test_a_page_is_replaced_whole_and_keeps_its_link_and_its_permissions(make, tmp_path):
    result, page = (
        make(count=0, others=0, history=(), diagnostics=Diagnostics()),
        tmp_path / "a.html",
    )
    page.write_text("old")
    page.chmod(0o640)
    (tmp_path / "link.html").symlink_to(page)
    with page.open() as reading:
        result.report(tmp_path / "link.html")
        assert reading.read() == "old"
    assert "Nothing is promised" in page.read_text("utf-8") and page.stat().st_mode & 0o777 == 0o640
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.html", "link.html"]
