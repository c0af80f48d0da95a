"""Reading, writing and listing files, wherever they are."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.storage.errors import StorageError
from ldp_kmeans.storage.paths import beside, is_hidden, is_remote, join
from ldp_kmeans.storage.schemes import store_of
from ldp_kmeans.storage.store import Entry


def exists(path: str) -> bool:
    """False only if the store says so. A local folder exists too."""
    return store_of(path).exists(path)


def stat(path: str) -> Entry:
    """The file, under its whole path. Raises MissingFile for a folder too."""
    return store_of(path).stat(path)


def open_file(path: str) -> BinaryIO:
    """The bytes as they are stored, seekable."""
    return store_of(path).open(path)


def read(path: str) -> bytes:
    return store_of(path).read(path)


def list_files(folder: str, *, hidden: bool = False) -> list[Entry]:
    """Every file at any depth, by name; with `hidden`, also under names that start with . or _."""
    entries = store_of(folder).list(folder, hidden=hidden)
    return sorted(entry for entry in entries if hidden or not is_hidden(entry.name))


def write(path: str, content: bytes) -> None:
    """Readers see the old file or the whole new one, whenever the writer dies."""
    store_of(path).write(path, content)


def writing(path: str) -> contextlib.AbstractContextManager[BinaryIO]:
    """`write` for a file too large for memory. It appears when the block ends without an error."""
    return store_of(path).writing(path)


def write_together(folder: str, files: Mapping[str, bytes]) -> None:
    """Writes each file whole. Wherever the last one is, the others belong with it."""
    store_of(folder).write_together({join(folder, name): files[name] for name in files})


def write_once(path: str, proposal: bytes) -> bytes:
    """Returns what the file holds for good: `proposal`, or that of a writer who came first."""
    # A writer that lost may have lost to itself, if the answer to its first try went astray.
    return proposal if store_of(path).create(path, proposal) else read(path)


def delete(path: str) -> None:
    """A file that is already gone is no error."""
    store_of(path).delete(path)


def delete_folder(folder: str) -> None:
    """Deletes every file in it, and a local folder itself if that empties it."""
    for entry in list_files(folder, hidden=True):
        delete(join(folder, entry.name))
    if not is_remote(folder):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def check_writable(folder: str, *, reachable: bool = True) -> None:
    """Fails before any privacy is spent on a result that could not be saved.

    A launcher that only writes a job out need not be able to reach a remote folder.
    """
    nearest = folder
    if is_remote(folder) and not reachable:
        return
    if not is_remote(folder):
        whole = Path(folder).absolute()
        nearest = str(next(path for path in (whole, *whole.parents) if os.path.exists(path)))
        if not os.path.isdir(nearest):
            raise InputError(f"{folder}: cannot write there: {nearest} is a file, not a folder")
    probe = beside(join(nearest, "probe"))
    try:
        write(probe, b"")
        delete(probe)
    except StorageError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
