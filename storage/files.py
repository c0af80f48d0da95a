"""Files on the local disk or on any Beam filesystem. Beam is imported for remote paths only."""

import contextlib
import os
import secrets
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ldp_kmeans.mechanisms.errors import InputError


class Entry(NamedTuple):
    name: str  # relative to the listed folder, with forward slashes
    size: int
    modified: float


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def is_remote(path: str) -> bool:
    return "://" in path


def absolute(path: str | os.PathLike[str]) -> str:
    """Workers need not share the launcher's working directory."""
    text = os.fspath(path)
    return text if is_remote(text) else os.path.abspath(text)


def exists(path: str) -> bool:
    return bool(_beam(path).exists(path)) if is_remote(path) else os.path.exists(path)


def open_file(path: str) -> BinaryIO:
    if is_remote(path):
        stream: BinaryIO = _beam(path).open(path, compression_type="uncompressed")
        return stream
    return open(path, "rb")


def read(path: str) -> bytes:
    with open_file(path) as stream:
        return stream.read()


def write(path: str, content: bytes) -> None:
    """Readers see the old file or the whole new one, whenever the writer dies."""
    publish(stage(path, content), path)


def stage(path: str, content: bytes) -> str:
    """Writes under a hidden name beside `path`, for `publish` to move into place."""
    folder, _, name = absolute(path).rpartition("/")
    staged = f"{folder}/.{name}.{secrets.token_hex(6)}.tmp"
    if is_remote(path):
        with _beam(path).create(staged, compression_type="uncompressed") as stream:
            stream.write(content)
        return staged
    os.makedirs(folder or "/", exist_ok=True)
    try:
        with open(staged, "wb") as local:
            local.write(content)
            local.flush()
            os.fsync(local.fileno())
    except OSError:
        delete(staged)
        raise
    return staged


def publish(staged: str, path: str) -> None:
    if is_remote(path):
        _replace_remote(staged, path)
        return
    os.replace(staged, path)
    if os.name == "posix":  # a ledger's entry must outlive a power cut, name and all
        folder = os.open(os.path.dirname(staged), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace_remote(staged: str, path: str) -> None:
    try:
        _beam(path).rename([staged], [path])
    except OSError:
        if not exists(path):
            raise
        # HDFS does not rename over a file. One that is already right never goes missing.
        if read(path) == read(staged):
            delete(staged)
        else:
            delete(path)
            _beam(path).rename([staged], [path])


def delete(path: str) -> None:
    """A file that is already gone is no error."""
    if not is_remote(path):
        Path(path).unlink(missing_ok=True)
        return
    try:
        _beam(path).delete([path])
    except OSError:
        if exists(path):
            raise


def delete_folder(folder: str) -> None:
    """Deletes what `list_files` lists, and a local folder itself if that empties it."""
    for entry in list_files(folder):
        delete(join(folder, entry.name))
    if not is_remote(folder):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def list_files(folder: str) -> list[Entry]:
    """Every file at any depth, by name. Names that start with "." or "_" are unfinished work."""
    entries = []
    if is_remote(folder):
        entries = _list_remote(folder) if _is_listable(folder) else []
    else:
        for parent, _, names in os.walk(folder):
            for path in (Path(parent, name) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    status = path.stat()
                    name = path.relative_to(folder).as_posix()
                    entries.append(Entry(name, status.st_size, status.st_mtime))
    return sorted(
        entry for entry in entries if not any(part[:1] in "._" for part in entry.name.split("/"))
    )


def _is_listable(folder: str) -> bool:
    """An object store has no folders, and lists any prefix. HDFS fails on a missing one."""
    return not _beam(folder).get_filesystem(folder).has_dirs() or exists(folder)


def _list_remote(folder: str) -> list[Entry]:
    prefix, system, entries = join(folder, ""), _beam(folder).get_filesystem(folder), []
    for found in system.match([prefix + "**"])[0].metadata_list:
        name = found.path.removeprefix(prefix)
        inner = None
        # HDFS lists one level only, and shows a folder as an empty file.
        if system.has_dirs() and not found.size_in_bytes:
            with contextlib.suppress(OSError):
                inner = _list_remote(found.path)
        if inner is None:
            entries.append(Entry(name, found.size_in_bytes, found.last_updated_in_seconds))
        else:
            entries += [entry._replace(name=f"{name}/{entry.name}") for entry in inner]
    return entries


def check_writable(folder: str, *, reachable: bool = True) -> None:
    """Fails before any privacy is spent on a result that could not be saved.

    A launcher that only writes a job out need not be able to reach a remote folder.
    """
    if is_remote(folder):
        _beam(folder)
        try:
            if reachable:
                delete(stage(join(folder, "probe"), b""))
        except Exception as error:  # each filesystem's client has errors of its own
            raise InputError(f"{folder}: cannot write there: {error}") from None
        return
    parent = Path(folder).absolute()
    while not parent.exists():
        parent = parent.parent
    if not parent.is_dir():
        raise InputError(f"{folder}: cannot write there: {parent} is a file, not a folder")
    try:
        delete(stage(str(parent / "probe"), b""))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None


def _beam(path: str) -> Any:
    from apache_beam.io.filesystems import FileSystems

    try:
        FileSystems.get_filesystem(path)
    except ValueError:
        scheme = path.partition("://")[0]
        raise InputError(
            f"{path}: no Beam filesystem is installed for {scheme}://; install its Beam extra"
        ) from None
    return FileSystems
