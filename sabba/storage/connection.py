"""A SQLite connection that says when it waits for a lock, and that signals can reach meanwhile."""

from __future__ import annotations

import logging
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

# In seconds: one try, during which Python sees no signal; a wait that is worth a word; and the
# longest wait for a reader or the writer to finish a transaction.
_TRY, _NOTABLE, _PATIENCE = 0.2, 2.0, 600.0
_log = logging.getLogger("sabba")


class Connection:
    """`mode` is SQLite's: "rw", or "rwc" to make the file."""

    def __init__(self, path: Path, mode: str) -> None:
        self._path, self._patience = path, _PATIENCE
        self._sqlite = sqlite3.connect(
            f"{uri(path.absolute())}?mode={mode}",
            uri=True,
            timeout=_TRY,
            isolation_level=None,
            check_same_thread=False,
        )

    @property
    def in_transaction(self) -> bool:
        return self._sqlite.in_transaction

    def execute(self, statement: str, values: Sequence[Any] = ()) -> sqlite3.Cursor:
        began, waited, said = time.monotonic(), 0.0, False
        try:
            while True:
                try:
                    return self._sqlite.execute(statement, values)
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or waited >= self._patience:
                        raise
                waited = time.monotonic() - began
                if waited >= _NOTABLE and not said:
                    said = True
                    _log.warning(
                        "Waiting for the run file %s, which another program has locked. Close "
                        "any viewer or open cursor on it; the wait ends after %g minutes.",
                        self._path,
                        _PATIENCE / 60,
                    )
        except KeyboardInterrupt:
            # Whoever broke off this wait does not want the next write to begin another.
            self._patience = 0.0 if waited else self._patience
            raise

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """With readers shut out from the start, no statement inside has to wait for them."""
        try:
            self.execute("BEGIN EXCLUSIVE")
            yield
            self.execute("COMMIT")
        except BaseException:
            self._sqlite.rollback()
            raise

    def detach(self) -> None:
        """Go on with a copy in memory."""
        copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        # A backup would wait for a writer in silence and for ever. A reader's lock keeps it out.
        self.execute("BEGIN")
        self.execute("SELECT count(*) FROM sqlite_master").fetchone()
        self._sqlite.backup(copy)
        self._sqlite.close()
        self._sqlite = copy

    def close(self) -> None:
        self._sqlite.close()


def uri(path: PurePath) -> str:
    """An absolute path as SQLite takes it: with no host, so a server's name is part of the path.

    >>> from pathlib import PureWindowsPath
    >>> uri(PureWindowsPath("//server/share/a run.db"))
    'file:////server/share/a%20run.db'
    """
    text = path.as_posix()
    return "file://" + quote(text if text[0] == "/" else f"/{text}", "/:", errors="surrogateescape")
