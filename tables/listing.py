"""Finds the files that hold a table's rows: all of them, and each of them once."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from urllib.parse import unquote

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables.files import File

# Markers, checksums and notes that lie beside part files.
_NOT_DATA = re.compile(r"[_.].*|readme(\..*)?|.*\.(crc|md|avsc|bounds\.json)|.*_\$folder\$", re.I)
_HIDDEN_FOLDER = re.compile(r"\..*|_[^=]*")  # _day=3 is a partition
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")
# These formats keep old and deleted rows in files that only their own records tell from the rest.
_TABLE_RECORDS = re.compile(
    r"/(?:(?P<Delta>_delta_log)/|(?P<Hudi>\.hoodie)/|(?P<Iceberg>metadata)/[^/]*\.metadata\.json)"
)


def find_files(pattern: str) -> list[File]:
    """The data files that a file name, a glob or a folder stands for, sorted by name."""
    pattern = pattern.removeprefix("file://")
    if not (storage.is_remote(pattern) or storage.exists(pattern)):
        pattern = os.path.expanduser(pattern)
    whole = storage.absolute(pattern).rstrip("/")
    entries = storage.find(pattern)
    if [entry.name for entry in entries] == [whole]:
        return [_file(entries[0], pattern, whole)]
    is_plain_path = not (storage.is_remote(pattern) or re.search(r"[*?[]", pattern))
    if is_plain_path and not storage.exists(pattern):
        raise InputError(f"{pattern}: no such file or folder")
    spelt_out = set(whole.split("/"))
    data = [entry for entry in entries if _is_data(entry.name, spelt_out)]
    files = [_file(entry, pattern, whole) for entry in _each_once(data)]
    for root, kind in _table_roots([entry.name for entry in entries], files, spelt_out).items():
        files = _live_only(files, root, kind, whole)
    if not files:
        raise InputError(f"{pattern}: no data files found")
    _check_no_copies(files)
    return sorted(files, key=lambda file: file.location)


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


def _each_once(entries: list[storage.Entry]) -> Iterator[storage.Entry]:
    """Links give a file several names. Its own is kept, as that has its partitions in it."""
    names = defaultdict(list)
    for entry in entries:
        names[entry.identity or entry.name].append(entry)
    for alike in names.values():
        yield max(alike, key=lambda entry: entry.name.count("="))


def _table_roots(paths: list[str], files: list[File], spelt_out: set[str]) -> dict[str, str]:
    """The folders of Delta, Hudi and Iceberg tables that hold any of the files."""
    roots = _roots_among(paths, spelt_out)
    # A glob, or the name of one partition, leaves a table's records out of the listing.
    for folder in {_above_partitions(file.location) for file in files}:
        if not any(f"{folder}/".startswith(f"{root}/") for root in roots):
            roots |= _roots_among(_records_near(folder), set(folder.split("/")))
    return roots


def _roots_among(paths: Iterable[str], spelt_out: set[str]) -> dict[str, str]:
    matches = filter(None, map(_TABLE_RECORDS.search, paths))
    roots = {match.string[: match.start()]: str(match.lastgroup) for match in matches}
    # A Delta table may keep Iceberg records too, for other readers.
    logs = {root: "Delta" for root in roots if storage.list_files(storage.join(root, "_delta_log"))}
    return {root: kind for root, kind in (roots | logs).items() if not _is_hidden(root, spelt_out)}


def _above_partitions(path: str) -> str:
    return re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", path)


def _records_near(folder: str) -> Iterator[str]:
    places = [storage.join(folder, "_delta_log"), storage.join(folder, ".hoodie")]
    if folder.endswith("/data"):
        places.append(storage.join(folder.removesuffix("/data"), "metadata"))
    for place in places:
        with suppress(PermissionError):  # access may be granted to the data's own prefix only
            yield from (storage.join(place, entry.name) for entry in storage.list_files(place))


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
