"""The versions of the software that decides a result."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

__version__ = "0.2.0"

_PACKAGES = ("numpy", "scipy", "torch", "gpytorch", "scikit-learn", "moocore")


def versions() -> dict[str, str]:
    return {"sabba": __version__, "Python": platform.python_version(), **_installed()}


@cache
def _installed() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
