"""Journals: how a collector makes reports durable on a disk without a file for each of them.

A collector appends to a file of its own in collector/open/. Anyone may collect that file at any
time, with no lock and whether or not its writer lives: it is moved to collector/claimed/, and its
whole blocks are copied to reports/. A writer acknowledges a block only if its file is still in
open/ after the block was synced, so whoever moves the file later reads that block.
"""

import contextlib
import os
import secrets
import time
from collections.abc import Sequence
from pathlib import Path

from ldp_kmeans import storage
from ldp_kmeans.schemas import journals
from ldp_kmeans.server.run_directory import RunDirectory
from ldp_kmeans.storage.disk import naming


class Journal:
    """One writer's journal, for use by one thread. It starts a new file whenever it must."""

    def __init__(self, run: RunDirectory) -> None:
        self._folder = _folder(run, "open")
        self._sync = secrets.token_bytes(journals.SYNC_BYTES)
        self._path: Path | None = None

    def append(self, messages: Sequence[bytes]) -> None:
        """Returns once the messages are on disk. After an OSError they may be there or not."""
        block = journals.block(messages, self._sync)
        with naming(str(self._folder)):
            while not self._appended(block):
                self._path = None

    def _appended(self, block: bytes) -> bool:
        path, self._path = self._path or self._start(), None  # nothing may follow a torn block
        try:
            file = os.open(path, os.O_WRONLY | os.O_APPEND)
        except FileNotFoundError:
            return False
        try:  # with no file object, each of whose system calls would wait for the GIL again
            while block:
                block = block[os.write(file, block) :]
            os.fsync(file)
        finally:
            os.close(file)
        self._path = path
        return path.exists()

    def _start(self) -> Path:
        path = self._folder / f"{time.time_ns() // 10**6}-{secrets.token_hex(6)}.avro"
        storage.write(str(path), journals.header(self._sync))
        return path


def claim(run: RunDirectory, older_than: float | None = None) -> None:
    """Takes journals from their writers: all, or those begun so many seconds ago."""
    for path in _journals(run, "open"):
        begun = int(path.name.partition("-")[0]) / 1000
        # A journal from the future is of a clock that has been set back since.
        if older_than is None or abs(time.time() - begun) >= older_than:
            with contextlib.suppress(FileNotFoundError):  # a rival was first
                path.rename(_folder(run, "claimed") / path.name)


def publish_claimed(run: RunDirectory) -> None:
    """Safe to kill, and to run twice at once: every copy holds all that was acknowledged."""
    for path in _journals(run, "claimed"):
        try:
            content = journals.whole_blocks(path.read_bytes())
        except FileNotFoundError:
            continue
        if content:
            storage.write_once(storage.join(run.reports_folder, f"collected-{path.name}"), content)
        path.unlink(missing_ok=True)


def _folder(run: RunDirectory, name: str) -> Path:
    folder = Path(run.file("collector", name))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _journals(run: RunDirectory, name: str) -> list[Path]:
    if storage.is_remote(run.path):
        return []
    return sorted(Path(run.file("collector", name)).glob("[0-9]*-*.avro"))
