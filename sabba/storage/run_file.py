"""One SQLite file of logs, which only grow, and of named entries, which are replaced.

It uses the rollback journal, because the write-ahead log does not work on network file systems.
Each write is one transaction. One run writes, and any number may read meanwhile.
"""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from sabba.storage.codec import decode, encode
from sabba.storage.connection import Connection, uri

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"SABB")
_MAGIC = b"SQLite format 3\0"
# Seconds that a run waits for the lock, which `is_in_use` holds for an instant.
_GLANCE = 0.1
_TABLES = (
    "CREATE TABLE entries (name TEXT PRIMARY KEY, data TEXT NOT NULL, arrays BLOB NOT NULL)",
    "CREATE TABLE records "
    "(id INTEGER PRIMARY KEY, log TEXT NOT NULL, data TEXT NOT NULL, arrays BLOB NOT NULL)",
    "CREATE INDEX records_by_log ON records (log, id)",
)

PathLike = str | os.PathLike[str]


class RunFileError(ValueError):
    """A run file is damaged, or holds another problem or method. It was left as it was.

    It is a `ValueError`.

    Examples:
        >>> import pathlib, tempfile
        >>> import sabba
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "notes.db")
        ...     _ = path.write_text("These are notes, and no run.")
        ...     try:
        ...         sabba.load(path)
        ...     except sabba.RunFileError:
        ...         print("refused")
        refused
    """


class Reader:
    """A run file, open for reading."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        if not self.path.exists():
            raise FileNotFoundError(f"there is no run file at {self.path}")
        self._connection = _connect(self.path, "rw")
        with self._closed_on_error():
            if self._is_blank():
                raise RunFileError(f"{self.path} is not a sabba run file, or holds nothing yet")

    def get(self, name: str) -> Any:
        """The entry of that name, or `None`."""
        found = list(self._select("SELECT data, arrays FROM entries WHERE name = ?", name))
        return found[0] if found else None

    def records(self, log: str) -> list[Any]:
        return list(self.scan(log))

    def scan(self, log: str) -> Generator[Any]:
        """A log's records one by one, as all its solver states may not fit in memory."""
        return self._select("SELECT data, arrays FROM records WHERE log = ? ORDER BY id", log)

    def detach(self) -> None:
        """Go on reading from a copy in memory, whatever becomes of the file."""
        with self._explained():
            self._connection.detach()

    def require(self, kind: str, identity: dict[str, Any]) -> None:
        """Refuse the file unless its run is of this `kind` and of the problem `identity`."""
        stored = self.get("run")
        if not isinstance(stored, dict) or not stored.keys() >= {"kind", "identity"}:
            raise RunFileError(f"the run file {self.path} is damaged: it names no problem")
        if stored["kind"] != kind:
            raise RunFileError(
                f"{self.path} holds a run of {stored['kind']}, not of {kind}; give another path"
            )
        if difference := _difference(stored["identity"], decode(*encode(identity)), "problem"):
            raise RunFileError(
                f"{self.path} holds a run of another problem: {difference}. Give another path"
            )

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _select(self, query: str, key: str) -> Generator[Any]:
        with self._explained():
            for row in self._connection.execute(query, (key,)):
                try:
                    value = decode(*row)
                except ValueError as error:
                    raise RunFileError(f"the run file {self.path} is damaged: {error}") from None
                yield value

    def _is_blank(self) -> bool:
        """Whether the file has no tables yet. Any other file must be of a format we know."""
        with self._explained():
            application, version, tables = (
                self._connection.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
        if not (application or version or tables):
            return True
        if application != _APPLICATION_ID:
            raise RunFileError(f"{self.path} is not a sabba run file; give another path")
        if version > FORMAT:
            raise RunFileError(
                f"{self.path} has the newer format {version}, and this sabba reads up to "
                f"{FORMAT}; upgrade sabba"
            )
        return False

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                f"the run file {self.path} cannot be used: {error}. All that it held is safe; "
                "once that is mended, the same command goes on from it"
            ) from error
        except sqlite3.DatabaseError as error:
            raise RunFileError(f"the run file {self.path} is damaged: {error}") from error

    @contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise


class Writer(Reader):
    """A run file that exists, for logs of one's own. It does not hold the file against a run."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        self._deferred: dict[str, Any] = {}

    def append(self, log: str, record: Any) -> None:
        with self.transaction():
            self._connection.execute(
                "INSERT INTO records (log, data, arrays) VALUES (?, ?, ?)", (log, *encode(record))
            )

    def put(self, **entries: Any) -> None:
        """Replace all of these entries, or none."""
        with self.transaction():
            for name, value in entries.items():
                self._replace(name, value)

    def put_with_next_write(self, **entries: Any) -> None:
        """Like `put`, but a run that is refused before it writes leaves the file as it was."""
        self._deferred |= entries

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All the writes inside are kept, or none."""
        if self._connection.in_transaction:
            yield
            return
        with self._explained(), self._connection.transaction():
            yield
            for name, value in self._deferred.items():
                self._replace(name, value)
        self._deferred.clear()

    def _replace(self, name: str, value: Any) -> None:
        self._connection.execute("REPLACE INTO entries VALUES (?, ?, ?)", (name, *encode(value)))


class RunFile(Writer):
    """A run file, made if need be, and held against other runs until it is closed."""

    def __init__(self, path: PathLike, *, kind: str, identity: dict[str, Any]) -> None:
        self.path, self._deferred = Path(path), {}
        if not self.path.absolute().parent.is_dir():
            raise FileNotFoundError(f"the folder of path, {self.path.parent}, does not exist")
        self._lock: _Lock | None = None
        self._connection = _connect(self.path, "rwc")
        with self._closed_on_error():
            self._is_blank()
            with self._explained():
                self._lock = _Lock(self.path)
            if self._is_blank():
                with self.transaction():
                    self._connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                    self._connection.execute(f"PRAGMA user_version = {FORMAT}")
                    for statement in _TABLES:
                        self._connection.execute(statement)
                    self._replace("run", {"kind": kind, "identity": identity})
            self.require(kind, identity)

    def close(self) -> None:
        super().close()
        if self._lock:
            self._lock.release()
            self._lock = None


def is_in_use(run_file: Path) -> bool:
    """Whether a run holds the file. The lock of a killed run leaves its file, but not its hold."""
    try:
        address = f"{uri(_lock_path(run_file))}?mode=ro"
        with closing(sqlite3.connect(address, uri=True, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _lock_path(run_file: Path) -> Path:
    real = run_file.resolve()
    return real.with_name(f"{real.name}-lock")


class _Lock:
    """An exclusive SQLite lock on a file beside the run file, which ends with its process."""

    def __init__(self, run_file: Path) -> None:
        self._path = _lock_path(run_file)
        self._connection = sqlite3.connect(
            self._path, timeout=_GLANCE, isolation_level=None, check_same_thread=False
        )
        try:
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            self._connection.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise RunFileError(
                f"{run_file} is in use by another run. Wait for that to end or give another "
                "path; sabba.load reads it meanwhile"
            ) from None

    def release(self) -> None:
        self._connection.close()
        # Windows refuses while another run, which is about to take the lock, has the file open.
        with suppress(PermissionError):
            self._path.unlink(missing_ok=True)


def _connect(path: Path, mode: str) -> Connection:
    if path.is_dir():
        raise RunFileError(f"{path} is a folder, not a run file; give a name such as run.db")
    # SQLite would overwrite a file of one byte. Larger ones are left to it, since closing any
    # other handle on a database drops this process's locks on it.
    if path.exists() and 0 < path.stat().st_size < len(_MAGIC):
        raise RunFileError(f"{path} is not a sabba run file; give another path")
    try:
        connection = Connection(path, mode)
    except sqlite3.OperationalError as error:
        raise OSError(f"the run file {path} cannot be opened: {error}") from error
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            connection.close()
            raise RunFileError(f"{path} is not a sabba run file; give another path") from None
    return connection


def _difference(stored: Any, given: Any, name: str) -> str:
    """The first part in which two identities differ, in words."""
    if isinstance(stored, dict) and isinstance(given, dict):
        parts = (_difference(stored.get(key), given[key], key) for key in given)
        return next(filter(None, parts), "")
    if encode(stored) == encode(given):
        return ""
    return f"it has {name} {repr(stored)[:300]}, not {repr(given)[:300]}"
