"""Dead letters: what was not counted, and why. JSON Lines, one line for each report or file."""

import json
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ldp_kmeans.schemas import reports as report_format

VERSION = 1
LATE, OTHER_RUN, OTHER_ROUND, MALFORMED, BAD_FILE = (
    "late",
    "other-run",
    "other-round",
    "malformed",
    "unreadable-file",
)
KEPT_BYTES = 256  # of a message that is no report


@dataclass
class DeadLetters:
    """Collects the letters from one source: a file, or a stretch of a topic."""

    source: str
    counts: Counter[str] = field(default_factory=Counter)
    _lines: list[str] = field(default_factory=list)

    def add_reports(self, reports: np.ndarray, reason: str, detail: str) -> None:
        self.add_messages(list(report_format.encode_each(reports)), reason, detail)

    def add_messages(self, messages: list[bytes], reason: str, detail: str) -> None:
        start = self._line(reason, detail).removesuffix("}")
        self._lines += [f'{start}, "report": "{sent.hex()}"}}' for sent in messages]
        self.counts += Counter({reason: len(messages)})

    def add_file(self, detail: str) -> None:
        self._lines.append(self._line(BAD_FILE, detail))
        self.counts[BAD_FILE] += 1

    def to_bytes(self) -> bytes:
        return "".join(f"{line}\n" for line in self._lines).encode()

    def _line(self, reason: str, detail: str) -> str:
        return json.dumps(
            {"version": VERSION, "reason": reason, "detail": detail, "source": self.source}
        )
