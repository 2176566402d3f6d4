"""Write tests/fixtures/release. The files stand for users' files, so this is not run again.

It needs a checkout of the release, commit 1ba2110:

    PYTHONPATH=path/to/that/checkout python tests/release/record.py
"""

import gzip
import inspect
import json
import re
import tempfile
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import interface
import problems
from problems import Ledger

import sabba
from sabba.cli import main, outcomes, toml_simulator, toml_study
from sabba.comparison.comparison import Comparison
from sabba.comparison.runs import Case, Run
from sabba.exact.subfronts import SubFront
from sabba.storage.run_file import Reader

FOLDER = Path(__file__).parents[1] / "fixtures" / "release"
MODULES = (
    *("sabba.benchmarks", "sabba.result", "surrogates.protocol"),
    *("fidelity.provider", "fidelity.statistics"),
)


def names():
    found = {f"sabba:{name}": interface.described(getattr(sabba, name)) for name in sabba.__all__}
    for module in MODULES:
        source = inspect.getsource(import_module(module))
        for name in re.findall(r"^(?:class |def |(?=\w+ = ))([A-Za-z]\w*)", source, re.MULTILINE):
            found[f"{module}:{name}"] = interface.described(getattr(import_module(module), name))
    # Users are handed these, and never make one.
    for kind in (Comparison, Run, Case, SubFront):
        found[f"{kind.__module__}:{kind.__name__}"] = {
            "members": interface.described(kind)["members"]
        }
    return found | {"sabba:__version__": {}, "sabba.cli:main": {}}


def study_file():
    """The keys of each table, and the words that a key may take."""
    kinds, statistics = toml_simulator._FIDELITY_KEYS, toml_simulator._STATISTICS
    keys = {
        "": [*toml_study._REQUIRED, *toml_study._OPTIONAL],
        "variables.a": ["low", "high", "kind"],
        "limits.load": ["low", "high"],
        "constraints": ["weights", "low", "high"],
        "simulator": toml_simulator._SIMULATOR_KEYS,
        "run": toml_study._RUN_KEYS,
        "run.strategy": [field.name for field in fields(sabba.Strategy)],
    }
    keys |= {f"fidelity:{kind}": own for kind, own in kinds.items()}
    for kind, statistic in statistics.items():
        own = [field.name for field in fields(statistic)[1:]]
        keys[f"fidelity.statistics.cost:{kind}"] = ["of", *own]
    words = {f"run.strategy.{key}": list(w) for key, w in toml_study._STRATEGY_WORDS.items()}
    words |= {"variables.a.kind": list(toml_study.KINDS), "run.optimizer": list(toml_study.NAMES)}
    return {"keys": keys, "words": words}


def experiments():
    home = Path(sabba.__file__).parents[1]
    text = "".join(page.read_text("utf-8") for page in home.rglob("*.md"))
    named = set(re.findall(r"(?:-m experiments\.|`(?=sabba_))([a-z_]+)", text))
    return [f"experiments.{n}" for n in sorted(named) if (home / f"experiments/{n}.py").exists()]


def confirms(path):
    with Reader(path) as file:
        return any(changes["columns"]["alpha"].any() for changes in file.scan("archive"))


def run_files(folder):
    """Write each run file, and yield its name and what its simulator did."""
    for name, make in problems.STUDIES.items():
        whole, path = sabba.optimize(make(Ledger()), **problems.OPTIONS), folder / f"{name}.db"
        early = name == "monte_carlo"
        for share in (0.4, 0.25, 0.15, 0.1) if early else (0.6, 0.8, 0.9):
            path.unlink(missing_ok=True)
            problem, budget = make(ledger := Ledger()), int(share * whole.cost)
            cut = sabba.optimize(problem, path=path, budget=budget, **problems.OPTIONS)
            if make is not problems.monte_carlo or confirms(path) != early:
                break
        else:
            raise RuntimeError(f"no budget cuts {name} off where it should")
        assert cut.status == "budget" and cut.cost == ledger.cost
        yield name, ledger
    for method, make, options in (
        (sabba.robbo, problems.exact, problems.ROBBO),
        (sabba.brs, problems.sphere, problems.BRS),
    ):
        name, whole = method.__name__, method(make(Ledger()), **options)
        ledger = Ledger(interrupt_at=int(0.8 * whole.cost))
        assert method(make(ledger), path=folder / f"{name}.db", **options).status == "interrupted"
        yield name, ledger
    problem = problems.simulated_noise(ledger := Ledger())
    sabba.compare(problem, path=folder / "compare.db", seeds=2, **problems.COMPARE)
    yield "compare", ledger


def store(name, data):
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    assert sabba.__version__ == "0.1.0", "put the release on PYTHONPATH"
    released = {
        "names": names(),
        "commands": interface.command_line(main),
        "exit codes": {code.name: code.value for code in outcomes.Exit},
        "exit by status": {status: int(outcomes.exit_code(status)) for status in sabba.Status},
        "study file": study_file(),
        "experiments": experiments(),
    }
    (FOLDER / "interface.json").write_text(json.dumps(released, indent=1) + "\n", "utf-8")
    ledgers = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, ledger in run_files(Path(scratch)):
            store(f"{name}.db", Path(scratch, f"{name}.db").read_bytes())
            ledgers[name] = {"cost": ledger.cost, "marks": ledger.marks}
            print(name, ledger.cost)
    store("ledgers.json", json.dumps(ledgers).encode())
