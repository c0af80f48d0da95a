"""Paths, whole writes and create-if-absent, on the local disk and on remote stores."""

from ldp_kmeans.storage.files import (
    Entry,
    absolute,
    check_writable,
    delete,
    delete_folder,
    exists,
    is_remote,
    join,
    list_files,
    open_file,
    publish,
    read,
    stage,
    write,
)
from ldp_kmeans.storage.paxos import write_once

__all__ = [
    "Entry",
    "absolute",
    "check_writable",
    "delete",
    "delete_folder",
    "exists",
    "is_remote",
    "join",
    "list_files",
    "open_file",
    "publish",
    "read",
    "stage",
    "write",
    "write_once",
]
