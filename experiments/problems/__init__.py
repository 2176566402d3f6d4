"""The test problems, each with its truth, and the judge that checks a result against it.

`draw` gives any of them by name, and `SUITES` lists the names.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from experiments.problems.cases import Case, normal
from experiments.problems.depots import DEPOTS
from experiments.problems.engineering import ENGINEERING
from experiments.problems.families import FAMILIES
from experiments.problems.held_out import HELD_OUT
from experiments.problems.levels import GENERATORS, LADDERS, top_alone
from experiments.problems.many import MANY
from experiments.problems.published import UNSEEN
from experiments.problems.queues import QUEUES
from experiments.problems.standard import FURTHER, HARDER, JUMPS, SIMULATORS, SIX

# Figures are measured from this seed on. Lower ones are for development.
REPORT_SEED = 1000
FOUR = ["BNH", "Truss", "Fonseca", "DTLZ2"]
CASES = SIX | HARDER | SIMULATORS | FURTHER | UNSEEN | JUMPS | ENGINEERING | HELD_OUT
CASES["Depots"] = DEPOTS
CASES |= QUEUES | LADDERS | MANY
SUITES: dict[str, list[str]] = {
    "standard": list(SIX),
    "engineering": [name + kind for name in ENGINEERING for kind in ("", "-noisy")],
    "discrete-event": ["Warehouse", "Depots", *QUEUES],
    "fidelities": [
        "Iterative-fin",
        "Mesh-fin",
        "MOMFBraninCurrin",
        "MOMFPark",
        "misleading",
        "unrelated",
    ],
    "top-models": ["MOMFBraninCurrin-top", "MOMFPark-top", "misleading-top", "unrelated-top"],
    "levels": ["meshes", "iterations", "ladders"],
    "battery": ["Battery", "Battery-top"],
    **{name: [name] for name in FAMILIES},
    "many": [*MANY, "DTLZ2-4-noisy"],
    "harder": list(HARDER),
    "robust": ["Robust-QMC", "Robust-MC"],
    "further": list(FURTHER),
    "unseen": list(UNSEEN),
    "cliffs": list(JUMPS),
}


def parsed(name: str) -> tuple[str, bool | None]:
    """The problem or family that `name` stands for, and whether its ending asks for noise."""
    known = [*CASES, *FAMILIES, *GENERATORS]
    if name in known:
        return name, None
    stem, _, ending = name.rpartition("-")
    if ending in ("exact", "top", "noisy") and stem in known:
        return stem, ending == "noisy"
    raise ValueError(
        f"no problem is named {name!r}; give one of {', '.join(known)}, "
        "or add -exact, -noisy or -top"
    )


@lru_cache(8)
def draw(name: str, seed: int = 0, noisy: bool | None = None) -> Case:
    """The case called `name`. A family gives a new one for each `seed`, noisy half of the time.

    `noisy`, or a name that ends in "-exact" or "-noisy", sets that and changes nothing else.
    Chance limits are noisy unless so set. Of a problem with several fidelities, "-top" and
    "-exact" both give the truth alone, as a plain function.
    """
    name, ending = parsed(name)
    noisy = ending if noisy is None else noisy
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    if name in GENERATORS or name in LADDERS:
        case = GENERATORS[name](rng) if name in GENERATORS else LADDERS[name]
        if noisy is None:
            return case
        case = top_alone(case)
    elif name in FAMILIES:
        drawn, case = rng.random() < 0.5, FAMILIES[name](rng)
        noisy = (drawn or case.make is not None) if noisy is None else noisy
    else:
        case = CASES[name]
    if noisy is None or noisy == (case.noise is not None):
        return case
    return replace(case, noise=normal) if noisy else replace(case, noise=None, make=None)
