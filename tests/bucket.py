"""Filesystems in memory, which only Beam's filesystem interface can reach."""

import io
import threading

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.hadoopfilesystem import HadoopFileSystem
from apache_beam.io.localfilesystem import LocalFileSystem

OBJECTS = {}
_NAME_NODE = threading.Lock()


class _Upload(io.BytesIO):
    def close(self):
        if not self.closed:
            OBJECTS[self.path] = self.getvalue()
        super().close()


class Bucket(LocalFileSystem):
    @classmethod
    def scheme(cls):
        return "bucket"

    def has_dirs(self):
        return False

    def exists(self, path):
        return path in OBJECTS

    def metadata(self, path):
        return FileMetadata(path, len(OBJECTS[path]))

    def _list(self, prefix):
        held = OBJECTS.copy().items()
        return [FileMetadata(path, len(data)) for path, data in held if path.startswith(prefix)]

    def open(self, path, *_, **__):
        return io.BytesIO(OBJECTS[path])

    def create(self, path, *_, **__):
        upload = _Upload()
        upload.path = path
        return upload

    def rename(self, sources, destinations):
        OBJECTS.update(zip(destinations, map(OBJECTS.pop, sources)))

    def delete(self, paths):
        for path in paths:
            OBJECTS.pop(path, None)


class Tree(Bucket):
    """As Beam's HDFS: it lists one level of folders that exist, and never renames over a file."""

    @classmethod
    def scheme(cls):
        return "tree"

    def has_dirs(self):
        return True

    def exists(self, path):
        return path in OBJECTS or bool(super()._list(path.rstrip("/") + "/"))

    def metadata(self, path):
        if not self.exists(path):
            raise OSError(f"{path} is not there")
        return FileMetadata(path, len(OBJECTS.get(path, b"")))

    def _url_dirname(self, path):
        return path.rpartition("/")[0]

    def _list(self, folder):
        prefix = folder.rstrip("/") + "/"
        names = {found.path.removeprefix(prefix).split("/")[0] for found in super()._list(prefix)}
        if not names:
            raise OSError(f"{folder} is not a folder")
        return [FileMetadata(prefix + name, len(OBJECTS.get(prefix + name, b""))) for name in names]

    def rename(self, sources, destinations):
        with _NAME_NODE:
            if any(path in OBJECTS for path in destinations):
                raise OSError("the destination exists")
            super().rename(sources, destinations)


def stand_in_for_hdfs(monkeypatch):
    """Makes hdfs:// paths reach a Tree."""
    monkeypatch.setattr(HadoopFileSystem, "scheme", classmethod(lambda cls: "real-hdfs"))
    monkeypatch.setattr(Tree, "scheme", classmethod(lambda cls: "hdfs"))
