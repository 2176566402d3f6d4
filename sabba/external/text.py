"""The one place where the bytes of a user's file, or of a program's output, become text."""

from __future__ import annotations

import codecs
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, errors: str = "strict") -> str:
    """UTF-8, or UTF-16 or UTF-32 where the bytes show it, with every line ending in a newline."""
    text = data.decode(_encoding(data), errors).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """A file that the user named. `what` says in messages what it is for."""
    if path.is_dir():
        raise IsADirectoryError(f"{what} {path} is a folder; give a file")
    if not path.exists():
        raise FileNotFoundError(f"{what} {path} does not exist")
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"{what} {path} is larger than the limit of {megabytes(limit)}")
    return data


def megabytes(size: int) -> str:
    return f"{size / 1e6:g} MB"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"
