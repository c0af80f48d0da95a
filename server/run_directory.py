"""A run directory: the server's whole state in the true local model.

run.json          the run's id and settings
state/NNN.json    the server's state once NNN rounds have closed; written once
rounds/NNN.json   the published parameters of round NNN, which follow from that state
reports/          what devices sent
dead-letters/     what was not counted
windows/START/    the result of each window of a streamed one-round run
"""

import hashlib
import re
import secrets
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.mechanisms.public import SLOTS
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.progress import Progress, advance, begin, cohorts
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.dead_letters import DeadLetters
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.run_files import HEADER, SOURCES, STATE, RunHeader, RunState, WindowSources
from ldp_kmeans.server import results
from ldp_kmeans.storage import write_once

DUPLICATE = "duplicate"
_SOURCES_FILE = "sources.json"
_REPORTS_PER_SHARD = 500_000  # what one worker checks for duplicates at a time


def mark(file: storage.Entry) -> str:
    """A file that has grown or been replaced has another mark, and is read again."""
    return f"{file.name}:{file.size}:{file.modified:.6f}"


@dataclass(frozen=True, eq=False)
class RunDirectory:
    path: str
    run: str
    settings: Settings

    @classmethod
    def create(cls, path: str, settings: Settings) -> "RunDirectory":
        if settings.accounting != "cohorts":
            raise InputError("devices send one symbol each, so composed accounting is for fit only")
        storage.check_writable(path)
        header = RunHeader(secrets.token_hex(8), settings)
        created = cls(storage.absolute(path), header.run, settings)
        proposal = HEADER.dumps(header)
        taken = (
            results.is_finished(path) or write_once(created.file("run.json"), proposal) != proposal
        )
        if taken:
            raise InputError(f"{path} already holds a run or a result; choose another folder")
        return created

    @classmethod
    def load(cls, path: str) -> "RunDirectory":
        file = storage.join(path, "run.json")
        if not storage.exists(file):
            raise InputError(f"{path} is not a run directory; `ldp-kmeans open` makes one")
        header = HEADER.loads(storage.read(file), file)
        return cls(storage.absolute(path), header.run, header.settings)

    def file(self, *names: str) -> str:
        return storage.join(self.path, *names)

    @property
    def reports_folder(self) -> str:
        return self.file("reports")

    @property
    def dead_letter_folder(self) -> str:
        return self.file("dead-letters")

    def round_file(self, index: int) -> str:
        return self.file("rounds", f"{index:03d}.json")

    @cached_property
    def expected_reports(self) -> list[int]:
        """For each round, if all the expected users answer."""
        planned = cohorts(protocol_for(self.settings))
        return [round(self.settings.users * (stop - start) / SLOTS) for start, stop in planned]

    @property
    def shards(self) -> int:
        return min(2 + max(self.expected_reports) // _REPORTS_PER_SHARD, 1 << 16)

    def latest(self, known: RunState | None = None) -> RunState:
        """The newest state. Passing the one already `known` saves reading it again."""
        if known and not storage.exists(self._state_file(known.closed_rounds + 1)):
            return known
        names = (entry.name for entry in storage.list_files(self.file("state")))
        numbers = [int(name[:-5]) for name in names if re.fullmatch(r"\d+\.json", name)]
        if not numbers:
            return self.decide(RunState(begin(protocol_for(self.settings))))
        return self._read_state(max(numbers))

    def asking(self, state: RunState) -> Round | None:
        """The round that devices may answer. In a one-round run it stays open, for windows."""
        if state.progress.round is None and self.settings.protocol == "one-round":
            return self.first().progress.round
        return state.progress.round

    def first(self) -> RunState:
        return self._read_state(0)

    def seen_marks(self, state: RunState) -> set[str]:
        """What needs no reading again. While a round is open, its own reports still do."""
        seen = set(state.seen)
        for folder in self.windows() if state.progress.round is None else ():
            file = storage.join(folder, _SOURCES_FILE)
            seen.update(SOURCES.loads(storage.read(file), file).seen)
        return seen

    def unseen_files(self, files: Iterable[storage.Entry], state: RunState) -> list[storage.Entry]:
        seen = self.seen_marks(state)
        return [file for file in files if mark(file) not in seen]

    def decide(self, proposed: RunState) -> RunState:
        """The state after so many rounds: `proposed`, or that of a rival who was first."""
        write_once(self._state_file(proposed.closed_rounds), STATE.dumps(proposed))
        return self._read_state(proposed.closed_rounds)

    def keep_dead_letters(self, dead: DeadLetters) -> None:
        """The name follows from the content, so a retry or a rival writes nothing twice."""
        if content := dead.to_bytes():
            name = f"{hashlib.sha256(content).hexdigest()[:20]}.jsonl"
            storage.write(storage.join(self.dead_letter_folder, name), content)

    def is_published(self, state: RunState) -> bool:
        if state.progress.round is None:
            return results.is_finished(self.path)
        return storage.exists(self.round_file(state.closed_rounds))

    def publish(self, state: RunState, renderers: results.Renderers | None = None) -> None:
        """Writes what follows from a decided state, unless it is there. Safe to repeat."""
        if self.is_published(state):
            return
        if state.progress.round is None:
            results.write_results(self.path, self.model(state.progress), self.settings, renderers)
        else:
            parameters = Parameters(self.run, self.settings.domain, state.progress.round)
            storage.write(self.round_file(state.closed_rounds), parameters.to_bytes())

    def publish_window(
        self,
        start: float,
        tallies: Mapping[int, Tally],
        marks: Iterable[str],
        renderers: results.Renderers | None = None,
    ) -> None:
        """Writes a one-round run's centres for the reports of one window."""
        folder = self.file("windows", time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(start)))
        if not results.is_finished(folder):
            model = self.model(advance(protocol_for(self.settings), self.first().progress, tallies))
            sources = SOURCES.dumps(WindowSources(tuple(sorted(marks))))
            storage.write(storage.join(folder, _SOURCES_FILE), sources)
            results.write_results(folder, model, self.settings, renderers)

    def windows(self) -> list[str]:
        """The folders of the finished windows, oldest first."""
        names = (entry.name.rpartition("/") for entry in storage.list_files(self.file("windows")))
        return [
            self.file("windows", folder) for folder, _, name in names if name == results.REPORT_FILE
        ]

    def model(self, finished: Progress) -> Model:
        return model_of(self.settings, finished, "device")

    def _state_file(self, closed_rounds: int) -> str:
        return self.file("state", f"{closed_rounds:03d}.json")

    def _read_state(self, closed_rounds: int) -> RunState:
        file = self._state_file(closed_rounds)
        return STATE.loads(storage.read(file), file)
