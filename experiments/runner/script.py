"""What every experiment shares: its command line, and how it saves a table."""

from __future__ import annotations

import argparse
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd


def arguments(description: str | None, argv: Sequence[str] | None, **more: Any) -> Any:
    """Parse `--quick`, `--out`, and one further option for each of `more`, given by its default."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a small version, as the tests run")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for results")
    for name, default in more.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=type(default), default=default, help="default: %(default)r")
    parsed = parser.parse_args(argv)
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def chosen(option: str, text: str, known: Collection[str]) -> list[str]:
    """The names in `text`, between commas, which must all be `known`."""
    names = text.split(",")
    if unknown := [name for name in names if name not in known]:
        raise SystemExit(f"--{option} has no {unknown[0]!r}; give any of {', '.join(known)}")
    return names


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
