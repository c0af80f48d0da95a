"""The one kind of error that every store raises."""


class StorageError(OSError):
    """A store could not do what was asked. It says nothing about what the file holds.

    Built as `StorageError(errno, reason, path)`.
    """

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"


class MissingFile(StorageError, FileNotFoundError):
    """The store answered, and has no such file."""
