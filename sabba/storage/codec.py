"""Plain data to JSON text and a block of array bytes, and back. Nothing is ever unpickled.

What JSON lacks becomes an object whose key "$" names its kind, such as
``{"$": "array", "dtype": "<f8", "shape": [2], "at": 0}``, where `at` is an offset into the block.
"""

from __future__ import annotations

import json
import math
import re
import sys
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

# SQLite takes rows of up to a gigabyte. A solver state above this is not kept.
MAX_RECORD_BYTES = 500_000_000
_ARRAY_KINDS = "biufcSU"
_DTYPE = re.compile(rf"[<>|][{_ARRAY_KINDS}][1-9]\d{{0,8}}", re.ASCII)

_T = TypeVar("_T")


def encode(value: Any) -> tuple[str, bytes]:
    """Raises `TypeError` for what would not come back as it went in."""
    block = bytearray()
    return json.dumps(_pack(value, block), separators=(",", ":"), allow_nan=False), bytes(block)


def decode(text: str, block: bytes) -> Any:
    """Raises `ValueError` for what `encode` cannot have written."""
    try:
        return json.loads(text, object_hook=_Unpacker(block))
    except (TypeError, LookupError, OverflowError, RecursionError) as error:
        raise ValueError(f"a stored value is malformed ({error!r})") from None


def storable(value: Any) -> bool:
    try:
        text, block = encode(value)
    except (TypeError, ValueError, RecursionError):
        return False
    return len(text) + len(block) <= MAX_RECORD_BYTES


def rebuilt(kind: type[_T], data: dict[str, Any]) -> _T:
    """A dataclass from its stored fields. Any that this version lacks are passed over."""
    known = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in data.items() if name in known})


def _pack(value: Any, block: bytearray) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"$": "float", "text": repr(value)}
    if kind is list:
        return [_pack(item, block) for item in value]
    if kind is tuple:
        return {"$": "tuple", "items": _pack(list(value), block)}
    if kind is dict:
        if all(type(key) is str and key != "$" for key in value):
            return {key: _pack(item, block) for key, item in value.items()}
        return {"$": "dict", "items": _pack([list(pair) for pair in value.items()], block)}
    if kind is complex:
        return {"$": "complex", "items": _pack([value.real, value.imag], block)}
    if kind is bytes:
        return _pack(np.frombuffer(value, dtype=np.uint8), block) | {"$": "bytes"}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in _ARRAY_KINDS:
        array, at = np.asarray(value), len(block)
        block += array.tobytes()
        name = "array" if kind is np.ndarray else "scalar"
        return {"$": name, "dtype": array.dtype.str, "shape": list(array.shape), "at": at}
    raise TypeError(f"a run file cannot hold a {kind.__name__}")


class _Unpacker:
    """Turns each JSON object back into its value, the inner ones first."""

    def __init__(self, block: bytes) -> None:
        self._block, self._unread = block, len(block)

    def __call__(self, packed: dict[str, Any]) -> Any:
        match packed.get("$"):
            case None:
                return packed
            case "float":
                return float(packed["text"])
            case "tuple":
                return tuple(packed["items"])
            case "dict":
                return dict(packed["items"])
            case "complex":
                return complex(*packed["items"])
            case "array":
                return self._array(packed).copy()
            case "scalar":
                return self._array(packed).reshape(())[()]
            case "bytes":
                return self._array(packed).tobytes()
        raise ValueError(f"unknown kind of stored value {packed['$']!r:.100}")

    def _array(self, packed: dict[str, Any]) -> np.ndarray:
        dtype, shape = packed["dtype"], packed["shape"]
        if not _DTYPE.fullmatch(dtype):
            raise ValueError(f"unknown kind of stored array {dtype!r:.100}")
        if not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(f"a stored array has the shape {shape!r:.100}")
        flat = np.frombuffer(self._block, dtype, math.prod(shape), packed["at"])
        # Arrays never share bytes, so a small file cannot ask for much memory.
        self._unread -= flat.nbytes
        if self._unread < 0:
            raise ValueError("the stored arrays are larger than their bytes")
        if flat.dtype.kind == "U" and (flat.view(f"{dtype[0]}u4") > sys.maxunicode).any():
            raise ValueError("a stored text is not Unicode")
        return flat.reshape(shape)
