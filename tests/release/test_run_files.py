"""Files that release 0.1.0 wrote open whole, and a run goes on from each without paying twice."""

import gzip
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

import sabba
from sabba.comparison.runs import Run
from sabba.core.options import Options
from sabba.storage.run_file import Reader, RunFile
from tests.release import problems
from tests.release.problems import COMPARE, OPTIONS, STUDIES, Ledger, truth
from tests.sabba.support import assert_covers, drive

FOLDER = Path(__file__).parents[1] / "fixtures" / "release"
LEDGERS = json.loads(gzip.decompress((FOLDER / "ledgers.json.gz").read_bytes()))


@pytest.fixture
def released(tmp_path):
    def unpack(name):
        path = tmp_path / f"{name}.db"
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.db.gz").read_bytes()))
        return path

    return unpack


def assert_holds(loaded, stored, where):
    """Everything in the plain data `stored` is in `loaded`, which may have more."""
    if isinstance(stored, dict):
        for name, part in stored.items():
            found = loaded[name] if isinstance(loaded, Mapping) else getattr(loaded, name)
            assert_holds(found, part, f"{where}.{name}")
    elif isinstance(stored, (list, tuple)):
        for i, (found, part) in enumerate(zip(loaded, stored, strict=True)):
            assert_holds(found, part, f"{where}[{i}]")
    else:
        np.testing.assert_array_equal(loaded, stored, where)


def planned_afresh(result):
    return any("planned afresh" in notice for notice in result.diagnostics.notices)


@pytest.mark.parametrize("name", [*STUDIES, "robbo", "brs"])
def test_the_result_opens_whole(name, released):
    result = sabba.load(path := released(name))
    with Reader(path) as file:
        stored = file.get("result")
    steps = [(step.cost, step.designs, step.gap) for step in result.history]
    np.testing.assert_array_equal(steps, stored.pop("history"))
    assert_holds(result.schema.to_data(), stored.pop("schema"), "schema")
    assert_holds(result, stored, "result")
    assert result.settings["versions"]["sabba"] == "0.1.0"
    promised = result.status == "converged" and name != "brs"
    np.testing.assert_array_equal(result.achieved, result.tolerance if promised else np.inf)
    assert result.front.x.shape == (len(result.front.estimate), result.x.shape[1])
    assert np.isnan(result.front.x).all() and np.isnan(result.history[-1].forecast)
    assert result.cost == pytest.approx(LEDGERS[name]["cost"], abs=name in ("robbo", "brs"))
    assert len(result.to_frame()) == len(result.x) > 0


@pytest.mark.parametrize("name", STUDIES)
def test_every_column_of_the_archive_is_read(name, released):
    """A column that is renamed or dropped would be left blank, and nothing else would tell."""
    with RunFile(path := released(name), kind="optimize", identity={}) as file:
        log = file.records("archive")
        # The answers of the last round would be taken in, and change some rows.
        file.put(checkpoint=file.get("checkpoint") | {"open": None})
    rows = {}
    for changes in log:
        for i, row in enumerate(changes["rows"]):
            rows[row] = {column: values[i] for column, values in changes["columns"].items()}
    totals = {key: value for key, value in log[-1].items() if key not in ("rows", "columns")}
    columns = {column: np.array([rows[i][column] for i in range(len(rows))]) for column in rows[0]}
    with sabba.Study(STUDIES[name](Ledger()), path=path, **OPTIONS) as study:
        assert_holds(study._state.archive, columns | totals, "archive")
    if name in ("monte_carlo", "confirming"):
        assert columns["alpha"].any() == (name == "confirming")


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_goes_on_and_pays_for_nothing_twice(name, released):
    before, ledger = sabba.load(path := released(name)), Ledger()
    result = sabba.optimize(STUDIES[name](ledger), path=path, **OPTIONS)
    assert before.status == "budget" and planned_afresh(result)
    assert_covers(result, truth, signs=[1, -1])
    assert result.cost == before.cost + ledger.cost
    # One design of a plain function may be repeated, to see whether the function is exact.
    assert len(set(ledger.marks) & set(LEDGERS[name]["marks"])) <= (name == "exact")
    assert set(map(tuple, before.designs.x)) <= set(map(tuple, result.designs.x))


@pytest.mark.parametrize(
    ("name", "make", "options"),
    [("robbo", problems.exact, problems.ROBBO), ("brs", problems.sphere, problems.BRS)],
)
def test_an_exact_method_solves_no_ray_twice(name, make, options, released):
    with Reader(path := released(name)) as file:
        stored = sum(ray["counts"][0] for ray in file.scan("rays"))
    result = getattr(sabba, name)(make(ledger := Ledger()), path=path, **options)
    assert result.status == "converged" and stored > 0.5 * LEDGERS[name]["cost"]
    # One call checks that the function is still the same.
    assert ledger.cost == result.cost - stored + 1
    if name == "brs":
        np.testing.assert_allclose(np.linalg.norm(result.values, axis=1), 1, atol=1e-4)
    else:
        np.testing.assert_allclose(result.x[:, 1], 0, atol=1e-4)


@pytest.mark.parametrize("version", ["0.1.0", sabba.__version__])
def test_a_plan_of_another_version_is_not_taken_for_current_even_if_it_fits(version, tmp_path):
    problem, path = problems.exact(Ledger()), tmp_path / "run.db"
    with sabba.Study(problem, path=path, **OPTIONS) as study:
        drive(study, 2)
    with RunFile(path, kind="optimize", identity={}) as file:
        assert file.get("checkpoint")["version"] == sabba.__version__
        file.put(checkpoint=file.get("checkpoint") | {"version": version})
    with sabba.Study(problem, path=path, **OPTIONS) as study:
        assert planned_afresh(study.result()) == (version == "0.1.0")


def compared(path, **changes):
    problem = problems.simulated_noise(ledger := Ledger())
    return sabba.compare(problem, path=path, **COMPARE | {"seeds": 2} | changes), ledger


def test_a_comparison_opens_whole_and_makes_only_the_new_runs(released):
    with Reader(path := released("compare")) as file:
        stored = [record["run"] for record in file.scan("runs")]
    comparison, ledger = compared(path, seeds=3)
    assert_holds(comparison.runs[:4], stored, "runs")
    assert ledger.cost == sum(run.cost for run in comparison.runs[4:]) > 0
    assert not set(ledger.marks) & set(LEDGERS["compare"]["marks"])


@pytest.mark.parametrize("default", [None, 3])
def test_a_stored_run_is_recognised_after_a_setting_is_added(default, released, monkeypatch):
    settings, path = Options.settings, released("compare")

    def with_one_more(options):
        given = options.designs is not None and chosen
        return settings(options) | {"added": given or default}

    monkeypatch.setattr(Options, "settings", with_one_more)
    chosen = None
    comparison, ledger = compared(path)
    assert len(comparison.runs) == 4 and ledger.cost == 0
    chosen = 5
    assert compared(path, seeds=1, strategies="nested")[1].cost > 0


@pytest.mark.parametrize(("value", "recognised"), [(None, True), (5, False)])
def test_a_run_from_a_later_version_counts_while_its_new_settings_are_unset(
    value, recognised, released, tmp_path
):
    with Reader(released("compare")) as old:
        identity, records = old.get("run")["identity"], old.records("runs")
    with RunFile(path := tmp_path / "later.db", kind="compare", identity=identity) as file:
        for record in records:
            run = record["run"] | {"more": 1, "case": record["run"]["case"] | {"s3": None}}
            key = json.dumps(json.loads(record["key"]) | {"later": value})
            file.append("runs", {"key": key, "run": run})
    assert Run.from_data(run).cost == run["cost"]
    assert (compared(path, strategies="nested")[1].cost == 0) == recognised
