"""The option `data` before it is read: where it is, and what a run's settings know it by."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MAX_DATA_BYTES, MAX_DATA_ROWS = 100_000_000, 10_000


@dataclass(frozen=True, eq=False)
class DataSource:
    """`table` is a path or a DataFrame. `label` changes with its content."""

    table: Any
    label: str


def data_source(given: Any) -> DataSource | None:
    if given is None:
        return None
    if isinstance(given, (str, os.PathLike)):
        return _file(Path(given).expanduser())
    # pandas is known by its methods, since it is slow to import.
    if not (hasattr(given, "iloc") and hasattr(given, "columns")):
        raise TypeError(
            f"data must be a pandas DataFrame or the name of a CSV file; got {given!r:.200}"
        )
    if len(given) > MAX_DATA_ROWS:
        raise ValueError(f"data has {len(given):,} rows; the limit is {MAX_DATA_ROWS:,}")
    content = given.to_csv().encode(errors="backslashreplace")
    return DataSource(given, _label("a DataFrame", content))


def _file(path: Path) -> DataSource:
    if not path.exists():
        raise FileNotFoundError(f"the data file {path} does not exist")
    if not path.is_file():
        raise ValueError(f"data must name a CSV file, and {path} is none")
    if path.stat().st_size > MAX_DATA_BYTES:
        raise ValueError(
            f"the data file {path} is larger than the limit of {MAX_DATA_BYTES / 1e6:g} MB"
        )
    return DataSource(path, _label(path.name, path.read_bytes()))


def _label(name: str, content: bytes) -> str:
    return f"{name}, SHA-256 {hashlib.sha256(content).hexdigest()[:16]}"
