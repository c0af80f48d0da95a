"""A device's memory: one SQLite file with its secret and every report that it has drawn."""

import hmac
import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from ldp_kmeans.mechanisms.errors import InputError

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"ldpk", "big")
_WAIT_SECONDS = 60


class Answer(NamedTuple):
    round: int
    report: bytes


class Memory:
    """An open transaction. No other process or thread can read or answer until it ends."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def ticket(self, run: str) -> int:
        """The same in every round of a run, and unlinkable between runs."""
        (secret,) = self._database.execute("SELECT secret FROM device").fetchone()
        return int.from_bytes(hmac.digest(secret, bytes.fromhex(run), "sha256")[:8], "big")

    def answer_to(self, run: str) -> Answer | None:
        found = self._database.execute("SELECT round, report FROM answers WHERE run = ?", (run,))
        return next((Answer(*row) for row in found.fetchall()), None)

    def epsilons(self) -> list[float]:
        return [epsilon for (epsilon,) in self._database.execute("SELECT epsilon FROM answers")]

    def remember(self, run: str, round_index: int, epsilon: float, report: bytes) -> None:
        self._database.execute(
            "INSERT INTO answers VALUES (?, ?, ?, ?)", (run, round_index, epsilon, report)
        )

    def is_settled(self, run: str) -> bool:
        """Whether a collector has given its last word on this run's report."""
        ask = self._database.execute
        if not ask("SELECT 1 FROM sqlite_master WHERE name = 'settled'").fetchall():
            return False
        return bool(ask("SELECT 1 FROM settled WHERE run = ?", (run,)).fetchall())

    def settle(self, run: str) -> None:
        # A table of its own, which older clients overlook: an app can be rolled back.
        self._database.execute("CREATE TABLE IF NOT EXISTS settled (run TEXT PRIMARY KEY)")
        self._database.execute("INSERT OR IGNORE INTO settled VALUES (?)", (run,))


@contextmanager
def open_memory(path: str) -> Iterator[Memory]:
    """What is remembered is on disk when the `with` block ends.

    A damaged file is an error and never a fresh start, which would reset the budget.
    """
    os.makedirs(os.path.dirname(path), exist_ok=True)
    if not os.path.exists(path):  # closing a descriptor would drop this process's SQLite locks
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
    try:
        with closing(sqlite3.connect(path, _WAIT_SECONDS, isolation_level=None)) as database:
            # With less, a power cut can undo a commit, and the device would draw a second report.
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync stops at the cache
            database.execute("BEGIN IMMEDIATE")
            _prepare(database, path)
            yield Memory(database)
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise InputError(f"{path}: the device's memory cannot be used: {error}") from None


def _prepare(database: sqlite3.Connection, path: str) -> None:
    def value(query: str) -> int:
        return int(database.execute(query).fetchone()[0])

    if not value("SELECT count(*) FROM sqlite_master"):
        database.execute("CREATE TABLE device (secret BLOB NOT NULL)")
        database.execute(
            "CREATE TABLE answers (run TEXT PRIMARY KEY, round INTEGER, epsilon REAL, report BLOB)"
        )
        database.execute("INSERT INTO device VALUES (?)", (secrets.token_bytes(32),))
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {VERSION}")
    if value("PRAGMA application_id") != _APPLICATION_ID:
        raise InputError(f"{path}: this is not a device's memory")
    if value("PRAGMA user_version") > VERSION:
        raise InputError(f"{path}: this memory needs a newer ldp-kmeans")
