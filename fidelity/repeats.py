"""Catching a simulator that reseeds itself, and so gives the same replications on every call."""

from __future__ import annotations

import ast
import functools
import inspect
import linecache
from collections.abc import Iterable
from contextlib import suppress
from types import FunctionType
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
                "the replications repeat: separate calls of simulate gave the same values in a "
                f"column, from {head[0, surprise.argmax()]:g} on, so it seems to reseed itself. "
                f"{ADVICE}"
            )
        seen = {"head": head, "surprise": surprise}
    assert seen is not None
    return seen


def seeds_itself(simulate: Any, position: int) -> bool:
    """Whether `simulate` never reads its argument `position`, and makes or seeds a generator.

    Equal replications that left `rng` untouched come from a fixed seed, or from a design without
    noise. No value can tell the two apart, so the function's source is read. Without its
    source, a function is given the benefit of the doubt.
    """
    if isinstance(simulate, functools.partial):
        return seeds_itself(simulate.func, position + len(simulate.args))
    if inspect.ismethod(simulate):
        return seeds_itself(simulate.__func__, position + 1)
    if not inspect.isfunction(simulate):
        call = inspect.getattr_static(type(simulate), "__call__", None)
        return inspect.isfunction(call) and seeds_itself(call, position + 1)
    parameters = list(inspect.signature(simulate, follow_wrapped=False).parameters.values())
    if (
        position >= len(parameters)
        or parameters[position].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD
    ):
        return False
    unread = _words(simulate).isdisjoint((parameters[position].name, "locals", "vars"))
    return unread and _mentions_seeding(simulate, set())


def _mentions_seeding(function: Any, visited: set[Any]) -> bool:
    if not inspect.isfunction(function) or function in visited:
        return False
    visited.add(function)
    words, reachable = _words(function), dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # A cell may be empty.
            reachable[name] = cell.cell_contents
    return not _SEEDING.isdisjoint(words) or any(
        _mentions_seeding(reachable.get(word), visited) for word in words
    )


def _words(function: FunctionType) -> set[str]:
    """The names, attributes and keywords in a function's body; all of them, if its line has two."""
    code, words = function.__code__, set()
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    for definition in _definitions(source).get(code.co_firstlineno, ()):
        for node in ast.walk(definition):
            match node:
                case ast.Name(id=word, ctx=ast.Load()) | ast.Attribute(attr=word):
                    words.add(word)
                case ast.keyword(arg=str(word)):
                    words.add(word)
    return words


@functools.lru_cache(maxsize=16)
def _definitions(source: str) -> dict[int, list[ast.AST]]:
    """The functions in a file, by their first line, which is that of the first decorator."""
    found: dict[int, list[ast.AST]] = {}
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, (ast.FunctionDef, ast.Lambda)):
                first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
                found.setdefault(first, []).append(node)
    return found
