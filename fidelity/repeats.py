"""Catching a simulator that reseeds itself, and so gives the same replications on every call."""

from __future__ import annotations

import dis
import functools
import inspect
from collections.abc import Iterable
from types import CodeType
from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.provider import OutputError

# How many of the first replications of each call are compared with those of the call before.
HEAD = 32
# Agreement is put down to reseeding when chance would explain it less often than this. A simulator
# that left `rng` untouched is already suspect; eight distinct values are then enough.
_CHANCE, _CHANCE_IF_RNG_UNUSED = 1e-16, 1e-7
_SEEDING = frozenset(
    ("seed", "manual_seed", "default_rng", "RandomState", "Random", "Generator", "random_state")
)

ADVICE = (
    "Draw every random number from the `rng` argument, or seed your own generator from it, as in "
    "`seed = int(rng.integers(2**31))`"
)


def watch(
    seen: dict[str, Array] | None, heads: Iterable[Array], rng_used: bool
) -> dict[str, Array]:
    """Compare each head (replications, columns) with the one before; return the new `seen`.

    Discrete outputs do agree by chance. But no distribution gives a sequence of values a higher
    probability than the sequence's own frequencies do, so that bounds the chance.
    """
    limit = -np.log(_CHANCE if rng_used else _CHANCE_IF_RNG_UNUSED)
    for head in heads:
        surprise = np.zeros(head.shape[1])
        if seen is not None:
            shared = head[: len(seen["head"])]
            same = (shared == seen["head"][: len(head)]).all(axis=0)
            for j in np.flatnonzero(same & (shared != shared[0]).any(axis=0)):
                counts = np.unique(shared[:, j], return_counts=True)[1]
                surprise[j] = -counts @ np.log(counts / len(shared))
            surprise += same * seen["surprise"]
        if surprise.max() > limit:
            raise OutputError(
                f"the replications repeat: separate calls of simulate gave the same values in "
                f"column {surprise.argmax()}, so it seems to reseed itself. {ADVICE}"
            )
        seen = {"head": head, "surprise": surprise}
    assert seen is not None
    return seen


def seeds_itself(simulate: Any, position: int) -> bool:
    """Whether `simulate` never reads its argument `position`, and makes or seeds a generator.

    Equal replications that left `rng` untouched come from a fixed seed, or from a design without
    noise. No value can tell the two apart, so the function's code is asked.
    """
    if isinstance(simulate, functools.partial):
        return seeds_itself(simulate.func, position + len(simulate.args))
    if inspect.ismethod(simulate):
        return seeds_itself(simulate.__func__, position + 1)
    if not inspect.isfunction(simulate):
        call = inspect.getattr_static(type(simulate), "__call__", None)
        return inspect.isfunction(call) and seeds_itself(call, position + 1)
    code = simulate.__code__
    if position >= code.co_argcount or _reads(code, code.co_varnames[position]):
        return False
    return _mentions_seeding(simulate, set())


def _reads(code: CodeType, name: str) -> bool:
    for instruction in dis.get_instructions(code):
        names = (
            instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
        )
        local = any(kind in instruction.opname for kind in ("FAST", "DEREF", "CLOSURE"))
        if local and name in names:
            return not instruction.opname.startswith("STORE")
    return False


def _mentions_seeding(function: Any, visited: set[Any]) -> bool:
    if not inspect.isfunction(function) or function in visited:
        return False
    visited.add(function)
    code, outside = function.__code__, inspect.getclosurevars(function)
    keywords = [word for names in code.co_consts if isinstance(names, tuple) for word in names]
    called = (*outside.globals.values(), *outside.nonlocals.values())
    return not _SEEDING.isdisjoint((*code.co_names, *keywords)) or any(
        _mentions_seeding(other, visited) for other in called
    )
