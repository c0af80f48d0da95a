"""Finding input files by a name that may be a file's, a folder's or a glob."""

import fnmatch
import os
import re
from collections.abc import Iterator
from contextlib import suppress

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.storage.disk import items_in
from ldp_kmeans.storage.errors import MissingFile, StorageError
from ldp_kmeans.storage.files import stat
from ldp_kmeans.storage.paths import absolute, is_hidden, is_remote, join
from ldp_kmeans.storage.schemes import store_of
from ldp_kmeans.storage.store import Entry

_WILDCARD = re.compile(r"[*?[]")
_NEVER_INPUT = (".", "_temporary")  # snapshots and other jobs' work, which are often locked


def find(pattern: str) -> list[Entry]:
    """Files under their whole paths, sorted, hidden ones too. Links are followed.

    A file or folder of that very name comes first. Otherwise it is a glob, which gives the files
    that match and all that lies in folders that match. `*`, `?` and `[...]` stay within one name,
    and `**` crosses folders. If nothing matches, brackets are taken as written.
    """
    pattern = absolute(pattern)
    if not pattern.endswith("/"):
        with suppress(MissingFile):
            return [_regular(pattern)]
    found = _under(pattern, [])
    if not found and _WILDCARD.search(pattern):
        found = _matches(pattern)
    if not found and "[" in pattern:
        found = _matches(pattern.replace("[", "[[]"))
    return found


def _matches(pattern: str) -> list[Entry]:
    folder, _, start = _WILDCARD.split(pattern, maxsplit=1)[0].rpartition("/")
    return _under(folder, pattern[len(folder) + 1 :].rstrip("/").split("/"), start)


def _under(folder: str, wanted: list[str], start: str = "") -> list[Entry]:
    if not is_remote(folder):
        return sorted(_walk(folder, [], wanted, {os.path.realpath(folder or "/")}))
    return sorted(
        entry._replace(name=join(folder, entry.name))
        for entry in store_of(folder).list(folder, start)
        if _fits(entry.name.split("/"), wanted)
    )


def _walk(folder: str, above: list[str], wanted: list[str], inside: set[str]) -> Iterator[Entry]:
    """Enters only folders that may hold a match, and none that it is `inside` already."""
    for item in items_in(folder):
        names = [*above, item.name]
        if not _fits(names, wanted, so_far=True):
            continue
        try:
            if os.path.isdir(item.path):
                if (real := os.path.realpath(item.path)) not in inside:
                    yield from _walk(item.path, names, wanted, inside | {real})
            elif _fits(names, wanted):
                yield _regular(item.path)
            else:
                stat(item.path)  # a broken link may have led to a folder of matches
        except (MissingFile, InputError):
            if not is_hidden(item.name):
                raise
        except StorageError:
            if not item.name.startswith(_NEVER_INPUT):
                raise


def _regular(path: str) -> Entry:
    entry = stat(path)
    if not is_remote(path) and not os.path.isfile(path):
        raise InputError(f"{path}: not a regular file; save a pipe's output to a file first")
    return entry


def _fits(names: list[str], wanted: list[str], so_far: bool = False) -> bool:
    """Whether the path, or a folder on it, matches; with `so_far`, whether a longer one may."""
    if not wanted or not names:
        return not wanted or so_far
    first, *rest = wanted
    if first == "**" and _fits(names, rest, so_far):
        return True
    if fnmatch.fnmatchcase(names[0], first) and _fits(names[1:], rest, so_far):
        return True
    head, stars, tail = first.partition("**")  # as in part-**.csv, which Beam allows
    goes_deeper = bool(stars) and fnmatch.fnmatchcase(names[0], head + "*")
    return goes_deeper and _fits(names[1:], [stars + tail, *rest], so_far)
