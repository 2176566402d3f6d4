"""What every experiment shares: its command line, and how it saves a table."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd


def arguments(description: str | None, argv: Sequence[str] | None, **more: Any) -> Any:
    """Parse `--quick`, `--out`, and one further option for each of `more`, given by its default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small version, as the tests run")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for results")
    for name, default in more.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    parsed = parser.parse_args(argv)
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def table(frame: pd.DataFrame, path: Path) -> None:
    """Save `frame` as CSV, and print it as Markdown."""
    frame.to_csv(path, index=False)
    rows = [list(map(str, frame.columns)), ["---"] * frame.shape[1]]
    rows += [[_cell(value) for value in row] for row in frame.itertuples(index=False)]
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), end="\n\n", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)
