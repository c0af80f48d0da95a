"""The memory of played devices: every report that they have drawn, in RUN/devices/sent/.

A round's files are numbered, and each is written once. So of two tables that hold the same user
and answer at once, the second to write finds the first one's report, and drops its own.
"""

import re

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.schemas.reports import file_bytes, read_file
from ldp_kmeans.server.run_directory import RunDirectory

_FIRST_RELEASE_NAME = re.compile(r"round-\d{3}-[0-9a-f]{12}-\d{5}\.avro")


def first_release_files(run: RunDirectory) -> list[str]:
    """The first release kept no copy of a report file, so the delivered one is its memory."""
    entries = storage.list_files(run.reports_folder) if run.settings.edition == 1 else []
    names = (entry.name for entry in entries if _FIRST_RELEASE_NAME.fullmatch(entry.name))
    return [storage.join(run.reports_folder, name) for name in names]


class FleetMemory:
    """As one table's devices use it in one round."""

    def __init__(self, run: RunDirectory, index: int) -> None:
        self._folder, self._stem = run.file("devices", "sent"), f"round-{index:03d}-"
        self._tickets: dict[str, np.ndarray] = {}  # sorted, by file
        self._number = 0
        self.to_deliver: dict[str, None] = {}  # this round's files that hold the table's reports
        kept = [
            storage.join(self._folder, entry.name) for entry in storage.list_files(self._folder)
        ]
        for file in kept + first_release_files(run):
            # Only under a turnout does a round ask the devices of an earlier one.
            if run.attendance.turnout or self._is_of_this_round(file):
                self._recall(file)

    def remember(self, drawn: np.ndarray) -> tuple[int, int]:
        """Keeps the reports of devices that have none yet, and forgets the others' unsent.

        Returns how many are new, and how many devices had answered this round already.
        """
        repeated, unchecked = 0, list(self._tickets)
        while True:
            for file in unchecked:
                known = _among(drawn["ticket"], self._tickets[file])
                if known.any() and self._is_of_this_round(file):
                    repeated += int(known.sum())
                    self.to_deliver[file] = None
                drawn = drawn[~known]
            if not len(drawn):
                return 0, repeated
            file, content = self._next_file(), file_bytes(drawn)
            if storage.write_once(file, content) == content:
                self.to_deliver[file] = None
                return len(drawn), repeated
            self._recall(file)
            unchecked = [file]

    def _is_of_this_round(self, file: str) -> bool:
        return file.rpartition("/")[2].startswith(self._stem)

    def _recall(self, file: str) -> None:
        with storage.open_file(file) as stream:
            self._tickets[file] = np.sort(read_file(stream)["ticket"])

    def _next_file(self) -> str:
        while True:
            file = storage.join(self._folder, f"{self._stem}{self._number:05d}.avro")
            self._number += 1
            if file not in self._tickets:
                return file


def _among(tickets: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return ordered.searchsorted(tickets, "right") > ordered.searchsorted(tickets)
