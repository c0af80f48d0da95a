"""Paths, whole writes and create-if-absent, on the local disk and on remote stores.

Whatever the store, a failure is a StorageError that names the path.
"""

from ldp_kmeans.storage.errors import MissingFile, StorageError
from ldp_kmeans.storage.files import (
    check_writable,
    delete,
    delete_folder,
    exists,
    list_files,
    open_file,
    read,
    stat,
    write,
    write_once,
    write_together,
    writing,
)
from ldp_kmeans.storage.paths import absolute, is_remote, join
from ldp_kmeans.storage.patterns import find
from ldp_kmeans.storage.store import Entry

__all__ = [
    "Entry",
    "MissingFile",
    "StorageError",
    "absolute",
    "check_writable",
    "delete",
    "delete_folder",
    "exists",
    "find",
    "is_remote",
    "join",
    "list_files",
    "open_file",
    "read",
    "stat",
    "write",
    "write_once",
    "write_together",
    "writing",
]
