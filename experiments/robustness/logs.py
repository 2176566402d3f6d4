"""Generated logs and tables that hold known values among distractors."""

from __future__ import annotations

import json
import random
from typing import NamedTuple

NAMES = ("cost", "drag", "v(out)", "coût", "T_max")
# Ways to report NAME as VALUE. A log keeps to one of them.
_REPORTS = (
    "NAME = VALUE",
    "NAME=VALUE",
    "  NAME      =  VALUE  kg",
    "NAME: VALUE",
    "step=STEP NAME=VALUE, time=0.STEP",
    "[12:00:STEP] INFO iteration STEP: NAME = VALUE",
    "** NAME = VALUE **",
    "\x1b[1mNAME\x1b[0m = \x1b[32mVALUE\x1b[0m",
    "NAME =\n\n    VALUE\n",
    '{"NAME": VALUE}',
    '{"step": STEP, "NAME": VALUE, "weights": {"NAME": 0.3},}',
    '{\n  "results": {\n    "NAME": VALUE\n  }\n}',
    "{'NAME': VALUE, 'done': True}",
)
# Lines that have nothing to do with NAME, or that give another name.
_HARMLESS = (
    "*** SOLVER 2.1 (c) 2020 ***",
    "",
    "reading [/data/wing.msh] {fast mode",
    "don't stop: VALUE",
    "residual = VALUE",
    '{"progress": VALUE}',
    "unit NAME = VALUE",
    "unit_NAME = VALUE",
    "mesh.NAME = VALUE",
    "NAME_error = VALUE",
    "NAME2 = VALUE",
    "2 * NAME = VALUE",
    "./solver --NAME=VALUE",
    "NAME <= VALUE",
    "the NAME is being minimised",
)
# Lines that may or may not give NAME.
_DOUBTFUL = (
    "Std. NAME = VALUE",
    "Max. NAME: VALUE",
    "95% NAME = VALUE",
    "Total\tNAME = VALUE",
    "Total  NAME = VALUE",
    "CO2 NAME = VALUE",
    "(scaled) NAME = VALUE",
    "# NAME = VALUE",
    "weights: mass = 1, NAME = VALUE",
    '{"weights": {"NAME": VALUE}}',
    '{"settings": {"weights": {"NAME": VALUE,}}}',
)


class Log(NamedTuple):
    """`data` gives `name` as `value`. Only a `doubtful` log may be refused."""

    data: bytes
    name: str
    value: float
    doubtful: bool


def log(rng: random.Random) -> Log:
    name, report, doubtful = rng.choice(NAMES), rng.choice(_REPORTS), rng.random() < 0.5

    def line(form: str, value: str, step: int = 1) -> str:
        return form.replace("STEP", str(step)).replace("VALUE", value).replace("NAME", name)

    values = [_numeral(rng) for _ in range(rng.randint(1, 4))]
    lines = [line(report, text, 7 * step) for step, text in enumerate(values, 1)]
    others = rng.choices(_HARMLESS, k=rng.randint(0, 8))
    others += rng.choices(_DOUBTFUL, k=doubtful * rng.randint(1, 2))
    for form in others:
        lines.insert(rng.randint(0, len(lines)), line(form, f"{rng.uniform(1, 9):.6f}"))
    text = "\n".join(lines).replace("\n", rng.choice(("\n", "\r\n")))
    encoding = rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return Log(text.encode(encoding), name, float(values[-1].replace("D", "e")), doubtful)


def _numeral(rng: random.Random) -> str:
    value = rng.choice((-1, 1)) * 10 ** rng.uniform(-rng.choice((3, 80)), rng.choice((3, 80)))
    return rng.choice((json.dumps(value), f"{value:f}", f"{value:.9E}".replace("E", "D")))


class Sheet(NamedTuple):
    """`data` holds `rows` under `names`. A `faulty` sheet has a row that must be refused."""

    data: bytes
    names: tuple[str, ...]
    rows: list[list[float]]
    faulty: bool


def sheet(rng: random.Random) -> Sheet:
    names, (separator, mark) = tuple(rng.sample(NAMES, 2)), rng.choice((",.", ";,", ";.", "\t,"))
    encoding = rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    minus = "\u2212" if encoding != "cp1252" and rng.random() < 0.3 else "-"
    rows = [[round(rng.uniform(-50, 5000), 4) for _ in names] for _ in range(rng.randint(2, 6))]
    order, group = rng.sample(range(3), 3), rng.choice(("", "", " "))

    def line(cells: list[str]) -> str:
        return separator.join(cells[j] for j in order)

    def numbers(row: list[float]) -> list[str]:
        return [f"{v:_.4f}".replace("_", group).replace(".", mark).replace("-", minus) for v in row]

    lines = [f"sep={separator}"] * (rng.random() < 0.2)
    lines += rng.sample(["The front", "", separator * 2], rng.randint(0, 3))
    lines.append(line([rng.choice((name, name.upper(), f" {name} ")) for name in (*names, "id")]))
    lines += [line(["kg", "m/s", ""])] * (rng.random() < 0.3)
    lines += [line([*numbers(row), f"d{i}"]) for i, row in enumerate(rows)]
    if faulty := rng.random() < 0.2:
        sums = numbers([sum(column) for column in zip(*rows, strict=True)])
        stray = line([f"1{separator}250", "3", "d"])
        lines.append(rng.choice((line([*sums, rng.choice(("Total", ""))]), stray)))
    return Sheet(rng.choice(("\n", "\r\n")).join(lines).encode(encoding), names, rows, faulty)
