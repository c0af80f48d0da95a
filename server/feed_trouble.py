"""Why a stream's feed is failing. A worker notes it in the run, for the launcher to tell."""

from ldp_kmeans import storage
from ldp_kmeans.server.run_directory import RunDirectory

_FILE = ".feed-trouble"


def note(run: RunDirectory, trouble: str) -> None:
    """An empty `trouble` says that the feed works."""
    if trouble:
        storage.write(run.file(_FILE), trouble.encode(errors="replace"))
    else:
        storage.delete(run.file(_FILE))


def noted(run: RunDirectory) -> str:
    try:
        return storage.read(run.file(_FILE)).decode()
    except FileNotFoundError:
        return ""
