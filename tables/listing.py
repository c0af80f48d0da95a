"""Finds the files that hold a table's rows: all of them, and each of them once."""

import errno
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import unquote

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.files import File

# Markers, checksums and notes that lie beside part files.
_NOT_DATA = re.compile(r"[_.].*|readme(\..*)?|.*\.(crc|md|avsc|bounds\.json)|.*_\$folder\$", re.I)
_HIDDEN_FOLDER = re.compile(r"\..*|_[^=]*")  # _day=3 is a partition
_WILDCARD = re.compile(r"[*?[]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")
# These formats keep old and deleted rows in files that only their own records tell from the rest.
_TABLE_RECORDS = re.compile(
    r"/(?:(?P<Delta>_delta_log)/|(?P<Hudi>\.hoodie)/|(?P<Iceberg>metadata)/[^/]*\.metadata\.json)"
)


class NoInput(InputError):
    """There is no data at the path, which may only mean that it has not come yet."""


def find_files(pattern: str) -> list[File]:
    """The data files that a file name, a glob or a folder stands for, sorted by name."""
    pattern = pattern.removeprefix("file://")
    if not (storage.is_remote(pattern) or storage.exists(pattern)):
        pattern = os.path.expanduser(pattern)
    whole = storage.absolute(pattern).rstrip("/")
    entries = storage.find(pattern)
    if [entry.name for entry in entries] == [whole]:
        return [_file(entries[0], pattern, whole)]
    is_plain_path = not (storage.is_remote(pattern) or _WILDCARD.search(pattern))
    if is_plain_path and not storage.exists(pattern):
        raise NoInput(f"{pattern}: no such file or folder")
    spelt_out = set(whole.split("/"))
    files = [_file(entry, pattern, whole) for entry in entries if _is_data(entry.name, spelt_out)]
    paths = [*(entry.name for entry in entries), *_unlisted_records(files, whole)]
    for root, kind in _table_roots(paths, spelt_out).items():
        files = _live_only(files, root, kind, whole)
    if not files:
        raise NoInput(f"{pattern}: no data files found")
    _check_no_copies(files)
    return sorted(_each_once(files), key=lambda file: file.location)


def _file(entry: storage.Entry, pattern: str, whole: str) -> File:
    name = entry.name
    if name.startswith(whole):
        name = pattern.rstrip("/") + name.removeprefix(whole)
    elif not (storage.is_remote(name) or os.path.isabs(pattern)):
        name = os.path.relpath(name)
    pairs = (folder.split("=", 1) for folder in entry.name.split("/")[:-1] if "=" in folder)
    cells = {unquote(key): "" if cell == _NULL_PARTITION else unquote(cell) for key, cell in pairs}
    return File(name, entry.name, entry.size, entry.identity, tuple(cells.items()))


def _is_data(path: str, spelt_out: set[str]) -> bool:
    """Judges only the parts of the path that the user did not spell out."""
    folder, _, name = path.rpartition("/")
    is_named_as_data = name in spelt_out or not _NOT_DATA.fullmatch(name)
    return is_named_as_data and not _is_hidden(folder, spelt_out)


def _is_hidden(folder: str, spelt_out: set[str]) -> bool:
    return any(map(_HIDDEN_FOLDER.fullmatch, set(folder.split("/")) - spelt_out))


def _each_once(files: list[File]) -> Iterator[File]:
    """Links give a file several names. The one that shows the most of its partitions is kept."""
    names = defaultdict(list)
    for file in files:
        names[file.identity or file.location].append(file)
    for alike in names.values():
        yield max(alike, key=lambda file: (file.schema is not None, len(file.partitions)))


def _table_roots(paths: list[str], spelt_out: set[str]) -> dict[str, str]:
    """The folders of the Delta, Hudi and Iceberg tables whose records are among the paths."""
    roots: dict[str, str] = {}
    for match in filter(None, map(_TABLE_RECORDS.search, paths)):
        root = match.string[: match.start()]
        # A Delta table may keep the others' records too, for their readers.
        if roots.get(root) != "Delta" and not _is_hidden(root, spelt_out):
            roots[root] = str(match.lastgroup)
    return roots


def _unlisted_records(files: list[File], whole: str) -> Iterator[str]:
    """A glob, or the name of a folder within a table, leaves its records out of the listing."""
    starts = [file.location for file in files] + _WILDCARD.split(whole)[:-1][:1]
    places = set()
    for folder in {re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", start) for start in starts}:
        places |= {f"{folder}/_delta_log", f"{folder}/.hoodie"}
        if folder.endswith("/data"):
            places.add(f"{folder.removesuffix('data')}metadata")
    for place in (place for place in places if not place.startswith(f"{whole}/")):
        try:
            yield from (storage.join(place, entry.name) for entry in storage.list_files(place))
        except storage.StorageError as error:
            if error.errno != errno.EACCES:  # access may be granted to the data's own prefix only
                raise


def _live_only(files: list[File], root: str, kind: str, whole: str) -> list[File]:
    inside = {file.location: file for file in files if file.location.startswith(f"{root}/")}
    if kind != "Delta":
        raise InputError(
            f"{root}: this is an Apache {kind} table, whose files also hold old and deleted rows; "
            "export it as Parquet or Delta Lake"
        )
    from ldp_kmeans.tables.delta import live_files

    others = [file for file in files if file.location not in inside]
    return others + live_files(root, inside, is_whole=f"{root}/".startswith(f"{whole}/"))


def _check_no_copies(files: list[File]) -> None:
    locations = {file.location for file in files}
    for file in files:
        if _COMPRESSED.search(file.location) and _COMPRESSED.sub("", file.location) in locations:
            raise InputError(f"{file}: it lies beside its uncompressed copy; remove one of the two")
