"""Fuzz each parser: any input gives the right value or a clear error, in bounded time.

A case starts from a generated input whose value is known, and checks that value. It then damages
the input, and checks that the parser still answers or raises its own kind of error. Case `i` of a
parser depends only on `--seed` and `i`, so `--first i --cases 1` shows a finding again.
"""

from __future__ import annotations

import random
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.robustness import logs
from experiments.runner.script import arguments, table
from fidelity.provider import SimulationError
from sabba.cli.study_file import load_study
from sabba.core.options import Options
from sabba.external.fitting import check_programs
from sabba.external.reading import OutputReader
from sabba.external.table import read_table
from sabba.external.template import Template, split_arguments
from sabba.storage.codec import decode, encode

# Seconds of processor time above which a case, of at most some 100 kB, counts as a finding.
_SLOW = 10.0
_PIECES = [
    *"{}[]\"':,;=\\\n\r\t\0 .-+*#%eD019",
    *("{{", "}}", '{"a":', "nan", "inf", "1e999", "9" * 400, "true", "null", "[]", "{}", "-1"),
    *("\u2212", "\u0663", "\ufeff", "\u0301", "\x1b[", "sep=", "=\n\n "),
]
_STUDY = """\
[variables]
a = [0, 1]
"b.c" = { low = 1, high = 9, kind = "integer" }
[objectives]
cost = "min"
gain = "max"
[limits]
wait = { high = 5.0 }
[[constraints]]
weights = { a = 2 }
high = 12
[simulator]
command = "solver {{a:.4e}} {{b.c}} TOLD"
patterns = { cost = 'cost is (\\S+)' }
fail_if = "diverged"
env = { THREADS = 1 }
timeout = 600
[run]
budget = BUDGET
rtol = { cost = 0.05, gain = 0.1 }
margins = { wait = 0.1 }
strategy = { name = "sabba", audit = 0.1 }
[fidelity]
"""
_FIDELITIES = {
    "{{seed}}": 'kind = "monte-carlo"\nstatistics.wait = { kind = "cvar", q = 0.9 }',
    "{{u}}": 'kind = "quasi-monte-carlo"\ninputs.u = { distribution = "gamma", a = 2, scale = 5 }',
    "{{n1}}": 'kind = "discretized"\nby_level = { n1 = [16, 2] }\norder = 2\ncost_growth = 8',
    "{{step}}": 'kind = "iterative"\nrestart = ["state"]\nmax_steps = 50\nexact = ["gain"]',
    "{{level}}": 'kind = "models"\ncost = [1, 11, 120]',
}
_VALUES = ("0", "-1", "1.5", "nan", "inf", "1e308", "true", '""', '"a"', "[]", "[[1]]", "{}")
_VALUES += ("{ a = 1 }", '["a", 1]', "9" * 30, "2020-01-01")


def damaged(data: bytes, rng: random.Random) -> bytes:
    """`data` with a few spans deleted, replaced, moved, or repeated up to many times."""
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(data))
        end = min(start + rng.choice((0, 1, 1, 3, 12)), len(data))
        at = rng.randint(0, len(data))
        pieces = (b"", rng.choice(_PIECES).encode(), rng.randbytes(1), data[at : at + 12])
        piece = rng.choice((*pieces, data[start:end] * 2))
        repeats = rng.choices((1, 50, 100_000 // max(len(piece), 4)), (200, 10, 1))[0]
        data = data[:start] + piece * repeats + (data[end:] if rng.random() < 0.95 else b"")
    return data


def _damaged_text(text: str, rng: random.Random) -> str:
    return damaged(text.encode(), rng).decode(errors="surrogateescape")


def output(rng: random.Random, folder: Path) -> None:
    log = logs.log(rng)
    reader = OutputReader([log.name], None)
    try:
        assert reader.read(log.data).item() == log.value, f"misread {log}"
    except SimulationError as error:
        clear = "a pattern" in str(error) or "name one" in str(error)
        assert log.doubtful and clear, f"refused {log}"
    with suppress(SimulationError):
        assert np.isfinite(reader.read(damaged(log.data, rng), rng.choice((1, 1, 2)))).all()


def csv(rng: random.Random, folder: Path) -> None:
    sheet, path = logs.sheet(rng), folder / "front.csv"

    def read(data: bytes) -> list[list[float]] | None:
        path.write_bytes(data)
        try:
            found = read_table(path, "the reference", sheet.names, "objectives")
            return np.column_stack([found.numbers(name) for name in sheet.names]).tolist()
        except ValueError as error:
            if str(path) not in str(error):
                raise
            return None

    assert read(sheet.data) == (None if sheet.faulty else sheet.rows), f"misread {sheet}"
    assert np.isfinite(read(damaged(sheet.data, rng)) or 0).all()


def template(rng: random.Random, folder: Path) -> None:
    values = {name: rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9) for name in logs.NAMES}
    parts = [("{{{{", "{{"), ("${HOME} {a}", "${HOME} {a}"), ("\n", "\n")]
    for name, value in values.items():
        spec = rng.choice((".4e", "12.3f", "+.6g"))
        parts += [
            (f"{{{{{name}}}}}", repr(value)),
            (f"{{{{ {name}:{spec} }}}}", format(value, spec)),
        ]
    given, filled = (" ".join(side) for side in zip(*rng.choices(parts, k=6), strict=True))
    assert Template(given, values, "deck").fill(values) == filled, f"misfilled {given!r}"
    text = _damaged_text(given, rng)
    try:
        checked = Template(text, values, "deck")
    except ValueError as error:
        assert str(error).startswith("deck"), error
    else:
        assert len(checked.fill(values)) <= 100 * len(text)


def command(rng: random.Random, folder: Path) -> None:
    windows = rng.random() < 0.5
    paths = (r"C:\Tools\a.exe", r"\\host\my tools\a.exe") if windows else ("./a", "/opt/my tools/a")
    words = [rng.choice(paths), *rng.choices((*paths, "-x", "{{v(out)}}", "{{a b:.2f}}"), k=4)]
    line = " ".join(f'"{word}"' if " t" in word or rng.random() < 0.3 else word for word in words)
    assert split_arguments(line) == words, f"missplit {line!r}"
    try:
        assert split_arguments(_damaged_text(line, rng))[0]
    except ValueError as error:
        assert str(error).startswith("command"), error


def study(rng: random.Random, folder: Path) -> None:
    """No program is run."""
    (told, fidelity), budget = rng.choice(list(_FIDELITIES.items())), rng.randint(1, 10**9)
    text, path = (
        _STUDY.replace("TOLD", told).replace("BUDGET", str(budget)) + fidelity,
        folder / "s",
    )

    def read(data: bytes) -> Options:
        path.write_bytes(data)
        problem, options = load_study(path)
        check_programs(problem)
        return Options.build(problem, **options)

    assert read(text.encode(rng.choice(("utf-8", "utf-8-sig", "utf-16")))).budget == budget
    # Damaged bytes are seldom TOML at all, so one value is also replaced by another kind.
    start = rng.choice([at + 2 for at in range(len(text)) if text.startswith("= ", at)])
    end = start + len(text[start:].replace(",", "\n").replace(" }", "\n").partition("\n")[0])
    if text[start] in "[{":
        end = start + len(text[start:].partition("\n")[0])
    for data in (
        damaged(text.encode(), rng),
        (text[:start] + rng.choice(_VALUES) + text[end:]).encode(),
    ):
        # These are what the command line shows as a message, and not as a fault of its own.
        with suppress(ValueError, TypeError, OSError):
            read(data)


def codec(rng: random.Random, folder: Path) -> None:
    value = _plain_data(rng, 3)
    text, block = encode(value)
    with np.printoptions(floatmode="unique"):
        assert repr(decode(text, block)) == repr(value), f"changed {value!r}"
    with suppress(ValueError):
        decode(_damaged_text(text, rng), rng.choice((block, block[:-1], damaged(block, rng))))


def _plain_data(rng: random.Random, depth: int) -> Any:
    if depth and rng.random() < 0.6:
        parts = [_plain_data(rng, depth - 1) for _ in range(rng.randint(0, 3))]
        keyed = {rng.choice(("$", "a", "items", 1, (1, 2))): part for part in parts}
        return rng.choice((parts, tuple(parts), keyed))
    kind = rng.choice(("f8", ">f4", "i2", "u1", "?", "c16", "U3", "S2"))
    array = np.arange(rng.choice((0, 2, 6))).astype(kind).reshape(-1, 2)
    floats = (rng.random(), np.nan, -np.inf, -0.0, complex(np.inf, 1), np.float32(0.1))
    others = (None, True, 10**30, "\ud800é", b"", rng.randbytes(3), np.str_("ab"), np.str_(""))
    return rng.choice((array, array.T, array, *floats, *others))


PARSERS: dict[str, Callable[[random.Random, Path], None]] = {
    parser.__name__: parser for parser in (output, csv, template, command, study, codec)
}


def fuzz(name: str, seed: int, cases: range, seconds: float) -> dict[str, Any]:
    """Run `cases` of one parser for at most `seconds`, and print the first findings."""
    deadline, count, findings, slowest = time.monotonic() + seconds, 0, 0, 0.0
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in cases:
            if time.monotonic() > deadline:
                break
            began, finding = time.process_time(), ""
            try:
                PARSERS[name](random.Random(f"{seed} {case}"), Path(folder))
            except Exception:
                finding = traceback.format_exc(-3)[-1500:]
            took = time.process_time() - began
            finding = finding or (f"took {took:.0f} s" if took > _SLOW else "")
            count, findings, slowest = count + 1, findings + bool(finding), max(slowest, took)
            if finding and findings <= 3:
                print(f"{name}, case {case}: {finding}", flush=True)
    return {"parser": name, "cases": count, "findings": findings, "slowest (s)": slowest}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    given = arguments(
        __doc__, argv, parsers=",".join(PARSERS), seconds=600.0, seed=0, first=0, cases=10**12
    )
    if unknown := set(given.parsers.split(",")) - PARSERS.keys():
        sys.exit(f"--parsers has {', '.join(unknown)}; choose from {', '.join(PARSERS)}")
    cases = range(given.first, given.first + (100 if given.quick else given.cases))
    rows = [fuzz(name, given.seed, cases, given.seconds) for name in given.parsers.split(",")]
    table(frame := pd.DataFrame(rows), given.out / "fuzz.csv")
    return frame


if __name__ == "__main__":
    sys.exit(int(main()["findings"].any()))
