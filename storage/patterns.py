"""Finding files by a name that may be a file's, a folder's or a glob."""

import contextlib
import fnmatch
import re

from ldp_kmeans.storage.errors import MissingFile
from ldp_kmeans.storage.files import list_files, stat
from ldp_kmeans.storage.paths import absolute, join
from ldp_kmeans.storage.schemes import store_of
from ldp_kmeans.storage.store import Entry

_WILDCARD = re.compile(r"[*?[]")


def find(pattern: str) -> list[Entry]:
    """Files under their whole paths, sorted, hidden ones too.

    A file or folder of that very name comes first. Otherwise it is a glob, which gives the files
    that match and all that lies in folders that match. `*`, `?` and `[...]` stay within one name,
    and `**` crosses folders. If nothing matches, brackets are taken as written.
    """
    pattern = absolute(pattern)
    if not pattern.endswith("/"):
        with contextlib.suppress(MissingFile):
            return [stat(pattern)]
    entries = list_files(pattern, hidden=True)
    found = [entry._replace(name=join(pattern, entry.name)) for entry in entries]
    if not found and _WILDCARD.search(pattern):
        found = _matches(pattern)
    if not found and "[" in pattern:
        found = _matches(pattern.replace("[", "[[]"))
    return found


def _matches(pattern: str) -> list[Entry]:
    fixed = _WILDCARD.split(pattern, maxsplit=1)[0]
    folder, _, start = fixed.rpartition("/")
    wanted = pattern[len(folder) + 1 :].rstrip("/").split("/")
    return sorted(
        entry._replace(name=join(folder, entry.name))
        for entry in store_of(pattern).list(folder, start)
        if _begins_with(entry.name.split("/"), wanted)
    )


def _begins_with(names: list[str], wanted: list[str]) -> bool:
    if not wanted or not names:
        return not wanted
    first, *rest = wanted
    if first == "**" and _begins_with(names, rest):
        return True
    if fnmatch.fnmatchcase(names[0], first) and _begins_with(names[1:], rest):
        return True
    head, stars, tail = first.partition("**")  # as in part-**.csv, which Beam allows
    goes_deeper = bool(stars) and fnmatch.fnmatchcase(names[0], head + "*")
    return goes_deeper and _begins_with(names[1:], [stars + tail, *rest])
