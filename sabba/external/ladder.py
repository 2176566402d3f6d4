"""One program as every model of a ladder, told which one to be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from fidelity.box import Array
from sabba.external.command import LEVEL, SEED, Command


class LevelCommand(Command):
    """A `Command` that fills in ``{{level}}``, and each of `values`, alike on every run."""

    def __init__(self, level: int, values: Mapping[str, float | str], **arguments: Any) -> None:
        super().__init__(**arguments, inputs=list(values))
        if LEVEL not in self._used and not values:
            raise ValueError(
                "the program is never told which model to run; write {{level}} in the command or "
                "a template, or give by_level"
            )
        self.level, self.values = level, dict(values)

    @property
    def seeded(self) -> bool:
        return SEED in self._used

    def _run(self, values: dict[str, Any], *rest: Any) -> Array:
        return super()._run(values | self.values | {LEVEL: self.level}, *rest)


def level_commands(count: int, by_level: Mapping[str, Any], **arguments: Any) -> list[LevelCommand]:
    """The program as each of `count` models. `by_level` lists a value of each name for each."""
    for name, listed in by_level.items():
        if not isinstance(listed, list) or len(listed) != count or not all(map(_fits, listed)):
            raise ValueError(
                f"by_level must give {name!r} a number or a text for each of the {count} models "
                f"in cost; got {listed!r}"
            )
    return [
        LevelCommand(k, {name: listed[k] for name, listed in by_level.items()}, **arguments)
        for k in range(count)
    ]


def _fits(value: Any) -> bool:
    return isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value))
