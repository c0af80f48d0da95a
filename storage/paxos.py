"""A file that is written once, however many writers race or die, on any Beam filesystem.

Beam has no exclusive create, and a lock would outlive a killed holder. So writers agree by
single-decree Paxos over a folder of ballots (after Gafni and Lamport's Disk Paxos). It asks
only that a finished write show in every later listing, as on local disks, NFS without attribute
caching, HDFS, GCS and S3.
"""

import random
import secrets
import time

from ldp_kmeans.storage import files

_PROMISE, _VOTE = ".promise", ".vote"
_MAX_PAUSE = 0.1  # seconds; two writers that pause at random soon stop outbidding each other


def write_once(path: str, proposal: bytes) -> bytes:
    """Returns what the file holds for good: `proposal`, or that of a writer who came first."""
    folder, _, name = path.rpartition("/")
    ballots = files.join(folder, "_ballots", name)
    while not files.exists(path):
        try:
            chosen = _try_ballot(ballots, proposal)
            # Ballots are cleared only once the file is there, so this check sees any clearing.
            if chosen is None or files.exists(path):
                time.sleep(random.SystemRandom().uniform(0, _MAX_PAUSE))
            else:
                files.write(path, chosen)
        except OSError:
            if not files.exists(path):
                raise
    files.delete_folder(ballots)
    return files.read(path)


def _try_ballot(ballots: str, proposal: bytes) -> bytes | None:
    def cast() -> list[str]:
        return [entry.name for entry in files.list_files(ballots)]

    def outbid(names: list[str]) -> bool:
        return any(name.partition(".")[0] > ballot for name in names)

    number = 1 + max((int(name.partition("-")[0]) for name in cast()), default=0)
    ballot = f"{number:09d}-{secrets.token_hex(8)}"
    files.write(files.join(ballots, ballot + _PROMISE), b"")
    names = cast()
    if outbid(names):
        return None
    # An earlier vote may already have won, so the latest one is carried on.
    votes = [name for name in names if name.endswith(_VOTE)]
    value = files.read(files.join(ballots, max(votes))) if votes else proposal
    files.write(files.join(ballots, ballot + _VOTE), value)
    return None if outbid(cast()) else value
