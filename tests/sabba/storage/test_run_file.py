"""The run file itself: reading it, refusing it, and failing to write it."""

import json
import pickle
import signal
import sqlite3
from contextlib import closing, contextmanager
from itertools import count
from pathlib import PureWindowsPath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.optimize import LinearConstraint

import sabba
from sabba.storage.codec import decode, encode, storable
from sabba.storage.connection import uri
from sabba.storage.run_file import FORMAT, Reader, RunFileError
from tests.sabba.support import QUICK, SEARCH, Own, assert_same, base, drive, problem_of, sampled

PROBLEM = problem_of(sampled())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def execute(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_loaded_result_is_whole_and_the_file_is_untouched(path):
    problem = sabba.Problem(
        sampled(lambda x: np.r_[x[0], np.sqrt(x[0]) - x[1], x[0] + x[2]]),
        {"a": sabba.Log(0.01, 1), "b": (0, 1), "n": sabba.Integer(0, 1)},
        {"coût; rm": "min", "$": "max"},
        limits={"load": (None, 0.8)},
    )
    result = sabba.optimize(problem, path=path, margins={"load": 0.1}, **SEARCH)
    before = contents(path.parent)
    loaded = sabba.load(path, problem)
    assert_same(loaded, result)
    assert repr(loaded) == repr(result) and loaded.to_frame().equals(result.to_frame())
    assert (loaded.settings, loaded.margins) == (result.settings, {"load": 0.1})
    assert contents(path.parent) == before and list(before) == ["run.db"]

    path.unlink()
    point = loaded.front.estimate[len(loaded.front.estimate) // 2]
    for design in (realized := loaded.realize(point), loaded.knee()):
        a, b, n = design.x
        assert (np.abs(design.values - [a, np.sqrt(a) - b]) <= design.errors).all()
        assert (design.errors <= loaded.tolerance).all() and a + n <= 0.8
    assert (np.abs(realized.values - point) <= 2 * loaded.tolerance).all()


def test_only_realize_and_knee_need_the_problem(path):
    result = sabba.optimize(PROBLEM, path=path, **QUICK)
    with pytest.raises(ValueError, match=r"sabba\.load\(path, problem\)"):
        sabba.load(path).knee()
    assert sabba.load(path, PROBLEM).knee().x.tolist() in result.x.tolist()
    with pytest.raises(RunFileError, match="another problem"):
        sabba.load(path, sabba.Problem(base, [(0, 2)] * 2, 2))
    with pytest.raises(TypeError, match=r"problem must be a sabba\.Problem"):
        sabba.load(path, base)


def test_load_during_a_run(path, monkeypatch):
    monkeypatch.setattr("sabba.study.journal._SNAPSHOT_SECONDS", 0.0)
    monkeypatch.setattr("sabba.study.journal._SNAPSHOT_SHARE", np.inf)
    seen, calls = [], count()

    def watched(request):
        if next(calls) % 4 == 0:
            seen.append(sabba.load(path))
        return PROBLEM.provider.evaluate(request)

    problem = problem_of(Own(watched))
    for budget in (300, None):
        result = sabba.optimize(problem, path=path, budget=budget, **SEARCH)
    costs = [each.cost for each in seen]
    assert {each.status for each in seen} == {"running"}
    assert costs == sorted(costs) and costs[0] == 0 and 300 < costs[-1] < result.cost
    assert len(seen[-1].x) and len(seen[-1].front.estimate)


def test_opening_a_finished_run_and_asking_nothing_keeps_its_result(path):
    result = sabba.optimize(PROBLEM, path=path, **QUICK)
    sabba.Study(PROBLEM, path=path, **QUICK).close()
    assert_same(sabba.load(path), result)


@pytest.mark.parametrize(
    ("problem", "more", "said"),
    [
        (sabba.Problem(sampled(), [(0, 1), (0, 2)], 2), {}, "another problem: it has variables"),
        (sabba.Problem(sampled(), [(0, 1)] * 2, {"f1": "min", "f2": "max"}), {}, "has objectives"),
        (problem_of(sampled(), limits={"load": (0, 1)}), {}, "has limits"),
        (problem_of(base), {}, "provider 'MonteCarlo', not 'Exact'"),
        (problem_of(sampled(), constraints=LinearConstraint([1, 1], ub=1)), {}, "constraints"),
        (PROBLEM, {"seed": 1}, "seed=0; give that seed"),
    ],
)
def test_another_run_is_refused_by_name(problem, more, said, path):
    sabba.optimize(PROBLEM, path=path, **QUICK | {"designs": 8})
    before = contents(path.parent)
    with pytest.raises(ValueError, match=rf"run\.db.*{said}"):
        sabba.optimize(problem, path=path, **QUICK | more)
    assert contents(path.parent) == before


def _foreign_database(path):
    path.unlink()
    execute(path, "CREATE TABLE orders (id)")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda p: execute(p, f"PRAGMA user_version = {FORMAT + 1}"), "newer format.*upgrade"),
        (lambda p: p.write_text("x,y\n" * 500), "not a sabba run file"),
        (lambda p: p.write_text("x"), "not a sabba run file"),
        (lambda p: p.write_bytes(pickle.dumps(list(range(99)))), "not a sabba run file"),
        (_foreign_database, "not a sabba run file"),
        (lambda p: p.write_bytes(p.read_bytes()[:9000]), "damaged"),
        (lambda p: execute(p, "UPDATE entries SET data = '{' WHERE name != 'run'"), "damaged"),
        (lambda p: execute(p, "UPDATE entries SET data = '{}' WHERE name != 'run'"), "damaged"),
    ],
    ids=["newer", "text", "one byte", "pickle", "database", "cut short", "not JSON", "emptied"],
)
def test_a_file_that_cannot_serve_is_refused_by_name(spoil, said, path):
    sabba.optimize(PROBLEM, path=path, **QUICK | {"designs": 2})
    spoil(path)
    before = contents(path.parent)
    for use in (sabba.load, lambda path: sabba.optimize(PROBLEM, path=path, **QUICK)):
        with pytest.raises(RunFileError, match=rf"run\.db.*{said}"):
            use(path)
    assert contents(path.parent) == before


def test_a_file_in_use_is_refused_until_it_is_closed(path):
    (link := path.with_name("link.db")).symlink_to(path)
    with sabba.Study(PROBLEM, path=path, **QUICK) as study:
        drive(study, 5)
        before = path.read_bytes()
        for name in (path, link):
            with pytest.raises(RunFileError, match=rf"{name.name} is in use by another run"):
                sabba.optimize(PROBLEM, path=name, **QUICK)
        assert path.read_bytes() == before
    with pytest.raises(RuntimeError, match="closed"):
        study.ask()
    assert_same(sabba.optimize(PROBLEM, path=path, **QUICK), sabba.optimize(PROBLEM, **QUICK))


def test_odd_paths(tmp_path):
    with pytest.raises(RunFileError, match="is a folder"):
        sabba.Study(PROBLEM, path=tmp_path)
    with pytest.raises(FileNotFoundError, match=r"absent.*does not exist"):
        sabba.Study(PROBLEM, path=tmp_path / "absent" / "run.db")
    (odd := tmp_path / "coût 100%?#.db").touch()
    sabba.Study(PROBLEM, path=str(odd)).close()
    assert sabba.load(odd).cost == 0 and list(tmp_path.iterdir()) == [odd]


@contextmanager
def disk_of(size):
    """No file may grow past `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_loses_only_the_evaluation_in_hand(path):
    calls = []
    problem = problem_of(Own(lambda r: calls.append(r) or PROBLEM.provider.evaluate(r)))
    unbroken = sabba.optimize(problem, path=path, **QUICK)
    needed, sizes = len(calls), range(0, int(0.8 * path.stat().st_size), 12_288)
    path.unlink(), calls.clear()
    for size in sizes:
        with pytest.raises(OSError, match=r"run\.db.*same command goes on"), disk_of(size):
            sabba.optimize(problem, path=path, **QUICK)
    assert len(calls) > needed / 2
    assert_same(sabba.optimize(problem, path=path, **QUICK), unbroken)
    with Reader(path) as file:
        assert len(file.records("evaluations")) == needed >= len(calls) - len(sizes)


def test_ask_and_tell_can_be_tried_again_once_the_disk_has_room(path):
    def again(action, *arguments):
        try:
            with disk_of(0):
                return action(*arguments)
        except OSError:
            refused.add(action.__name__)
            return action(*arguments)

    refused = set()
    with sabba.Study(PROBLEM, path=path, **QUICK) as study:
        for _ in range(5):
            for request in again(study.ask):
                again(study.tell, request, PROBLEM.provider.evaluate(request))
    assert refused == {"ask", "tell"}
    assert_same(sabba.optimize(PROBLEM, path=path, **QUICK), sabba.optimize(PROBLEM, **QUICK))


def test_the_file_holds_data_only(path, monkeypatch):
    problem = problem_of(Own(lambda r: sabba.Estimate(base(r.x), 0.0, state=lambda: 1)))
    sabba.optimize(problem, path=path, **QUICK | {"designs": 8})
    for table in ("entries", "records"):
        assert all(json.loads(text) for (text,) in execute(path, f"SELECT data FROM {table}"))
    for name in ("pickle.load", "pickle.loads", "pickle.Unpickler", "cloudpickle.loads"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("something was unpickled"))
    assert sabba.optimize(problem, path=path, **QUICK).cost == sabba.load(path).cost == 24
    objects = '{"$": "array", "dtype": "|O", "shape": [1], "at": 0}'
    execute(path, "UPDATE entries SET data = ? WHERE name = 'result'", objects)
    with pytest.raises(RunFileError, match="damaged"):
        sabba.load(path)


_LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.complex_numbers()
    | st.text()
    | st.binary()
    | arrays.arrays(st.sampled_from(["<f8", ">f4", "i1", "c16", "?", "U2"]), arrays.array_shapes())
)
_KEYS = st.sampled_from(["$", "a", 1, (2, 3)])


def _containers(items):
    return st.lists(items) | st.tuples(items, items) | st.dictionaries(_KEYS, items)


@given(st.recursive(_LEAVES, _containers, max_leaves=6))
def test_plain_data_come_back_as_they_went_in(value):
    assert repr(decode(*encode(value))) == repr(value)


def test_what_would_not_come_back_is_not_stored():
    endless = []
    endless.append(endless)
    for value in (object(), {1}, np.array([None]), np.ma.array([1.0]), [print], endless):
        assert not storable(value)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (r"\\server\share\run.db", "file:////server/share/run.db"),
        (r"C:\my runs\50%#1.db", "file:///C:/my%20runs/50%25%231.db"),
    ],
)
def test_a_windows_path_becomes_a_uri_without_a_host(path, expected):
    assert uri(PureWindowsPath(path)) == expected


def test_sqlite_takes_a_path_that_starts_like_a_servers(tmp_path):
    result = sabba.optimize(problem_of(base), path=f"/{tmp_path}/50%?#.db", **QUICK)
    assert_same(sabba.load(tmp_path / "50%?#.db"), result)


@pytest.mark.parametrize(
    "text",
    [
        '{"$": "scalar", "dtype": "<U1", "shape": [], "at": 0}',
        '{"$": "array", "dtype": "|u1", "shape": [-1], "at": 0}',
        '{"$": "array", "dtype": "(9999,)u1", "shape": [0], "at": 0}',
        "[" + ",".join(['{"$": "array", "dtype": "|u1", "shape": [4], "at": 0}'] * 2) + "]",
        '{"$": "tuple"}',
        "[" * 100_000,
    ],
    ids=range(6),
)
def test_what_cannot_have_been_written_is_a_value_error(text):
    with pytest.raises(ValueError, match="stored"):
        decode(text, b"\xff" * 4)
