"""Finds and opens files, on this machine or on any of Beam's filesystems."""

import contextlib
import glob
import os
import re
from dataclasses import dataclass
from typing import BinaryIO

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
# Markers, checksums and notes that lie beside part files.
_NOT_DATA = re.compile(r"[_.].*|readme(\..*)?|.*\.(crc|md|avsc|bounds\.json)|.*_\$folder\$", re.I)


@dataclass(frozen=True)
class File:
    name: str  # as the user knows it, for messages
    location: str  # absolute, since a worker may have another working directory
    size: int

    def __str__(self) -> str:
        return self.name if self.name.isprintable() else repr(self.name)

    @property
    def is_local(self) -> bool:
        return not _SCHEME.match(self.location)

    def open(self) -> BinaryIO:
        """The file's bytes as they are stored, seekable."""
        return storage.open_file(self.location)


def find_files(pattern: str) -> list[File]:
    """The data files that a file name, a glob or a folder stands for, sorted by name."""
    pattern = pattern.removeprefix("file://")
    files = _find_remote(pattern) if _SCHEME.match(pattern) else _find_local(pattern)
    if not files:
        raise InputError(f"{pattern}: no data files found")
    return sorted(set(files), key=lambda file: file.name)


def _find_local(pattern: str) -> list[File]:
    if not os.path.exists(pattern):
        pattern = os.path.expanduser(pattern)
    if os.path.exists(pattern):
        return _files_at(pattern)
    if not _has_wildcard(pattern):
        raise InputError(f"{pattern}: no such file or folder")
    # A closing ** also matches the folder itself, which yields the same files again.
    matches = [os.path.normpath(path) for path in glob.glob(pattern, recursive=True)]
    return [file for path in matches if _is_data(path, pattern) for file in _files_at(path)]


def _files_at(path: str) -> list[File]:
    if os.path.isdir(path):
        names = [name for name in os.listdir(path) if not _NOT_DATA.fullmatch(name)]
        return [file for name in names for file in _files_at(os.path.join(path, name))]
    if not os.path.isfile(path):
        raise InputError(f"{path}: not a regular file; save a pipe's output to a file first")
    return [File(path, os.path.abspath(path), os.path.getsize(path))]


def _find_remote(pattern: str) -> list[File]:
    from apache_beam.io.filesystems import FileSystems

    try:
        FileSystems.get_filesystem(pattern)
    except ValueError:
        raise InputError(
            f"{pattern}: Beam has no filesystem for this scheme; "
            "install its extra, such as apache-beam[gcp] or apache-beam[aws]"
        ) from None
    for attempt in (pattern, pattern.rstrip("/") + "/**"):
        files = [
            File(path, path, size)
            for match in FileSystems.match([attempt])[0].metadata_list
            for path, size in _remote_files_at(match.path, match.size_in_bytes)
            if not path.endswith("/") and _is_data(path, attempt)
        ]
        if files:
            return files
    return []


def _remote_files_at(path: str, size: int) -> list[tuple[str, int]]:
    """On HDFS, a match that looks like an empty file may be a folder."""
    inner = []
    if not size:
        with contextlib.suppress(OSError):
            inner = storage.list_files(path)
    return [(storage.join(path, file.name), file.size) for file in inner] or [(path, size)]


def _has_wildcard(pattern: str) -> bool:
    return any(mark in pattern for mark in "*?[")


def _is_data(path: str, pattern: str) -> bool:
    """Judges only the parts of the path that the user did not spell out."""
    spelt_out = pattern.split("/")
    return not any(_NOT_DATA.fullmatch(part) for part in path.split("/") if part not in spelt_out)
