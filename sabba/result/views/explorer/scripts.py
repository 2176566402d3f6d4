"""The report's scripts, and the policy that lets those run and nothing be fetched."""

from __future__ import annotations

import base64
import hashlib
from importlib import resources

from plotly.offline import get_plotlyjs

# They share one scope, and each uses those before it.
_EXPLORER = ("state", "filters", "pointing", "front", "parallel", "table", "start")


def scripts(*, explorer: bool, live: bool) -> list[str]:
    found = [get_plotlyjs(), "".join(map(_source, _EXPLORER))] if explorer else []
    return [*found, _source("live")] if live else found


def policy(allowed: list[str]) -> str:
    """A content security policy. Plotly compiles its WebGL commands, which counts as `eval`."""
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()) for each in allowed)
    sources = "".join(f" 'sha256-{digest.decode()}'" for digest in digests)
    rules = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"
    return f"{rules}; script-src 'unsafe-eval'{sources}" if allowed else rules


def _source(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.js").read_text(encoding="utf-8")
