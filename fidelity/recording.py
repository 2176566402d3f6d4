"""Recorded outputs, which a simulator gives after the others. They get no bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.labels import find, has_labelled_rows, in_order, labelled, one_row
from fidelity.provider import OutputError
from fidelity.returned import as_numbers, listing

Names = tuple[str, ...]


def parted(
    returned: Any, source: str, outputs: Names, record: Names, rows: int | None = None
) -> tuple[Any, Array]:
    """What was `returned` without the recorded outputs, and those, which may be NaN.

    With `rows`, it holds that many replications. A bare failure passes as it is.
    """
    shape = () if rows is None else (rows,)
    if not record or _is_failure(returned):
        return returned, np.full((*shape, len(record)), np.nan)
    names = outputs + record
    numbers = as_numbers((one_row if rows is None else in_order)(returned, names, source), source)
    if numbers.shape != (*shape, len(names)):
        each = "" if rows is None else f"{rows} rows, each of "
        raise OutputError(
            f"expected {source} to return {each}{len(names)} numbers{listing(names)}; "
            f"got shape {numbers.shape}"
        )
    return numbers[..., : len(outputs)], numbers[..., len(outputs) :]


def recorded_columns(returned: Any, source: str, record: Names, rows: int | None = None) -> Array:
    """Under `statistics`, columns are not outputs: the recorded are labelled, or else the last."""
    shape = (len(record),) if rows is None else (rows, len(record))
    if not record or _is_failure(returned):
        return np.full(shape, np.nan)
    if rows is not None and has_labelled_rows(returned):
        return np.array([recorded_columns(row, source, record) for row in returned])
    labels = (labelled(returned) or ([], []))[0]
    numbers = as_numbers((one_row if rows is None else in_order)(returned, (), source), source)
    places = [find(name, labels, record, source) for name in record]
    if numbers.ndim == len(shape) and None not in places:
        return np.take(numbers, np.array(places), axis=-1)
    named = any(isinstance(label, str) for label in labels)
    if named or numbers.ndim != len(shape) or numbers.shape[-1] < len(record):
        raise OutputError(
            f"{source} returns no column for the recorded {record[places.index(None)]!r}; return "
            "it under that label, or as one of the last columns of an array"
        )
    return numbers[..., -len(record) :]


def _is_failure(returned: Any) -> bool:
    if isinstance(returned, (list, tuple)) and len(returned) == 1:
        returned = returned[0]
    if isinstance(returned, np.ndarray) and returned.size == 1:
        returned = returned.item()
    return returned is None or (
        isinstance(returned, (float, np.floating)) and not np.isfinite(returned)
    )
