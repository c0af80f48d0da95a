"""A run directory: the server's whole state in the true local model.

run.json          the run's id and settings
state/NNN.json    the server's state once NNN rounds have closed; written once
rounds/NNN.json   the published parameters of round NNN, which follow from that state; after
                  the last round, parameters that say so and ask nobody
reports/          what devices sent
dead-letters/     what was not counted
last-count.json   what a job found when it last left a round open (server/counts.py)
tickets/          who has answered, in a run with a turnout (server/answered.py)
devices/          the secret and the memory of the devices that `respond` plays
collector/        the collectors' own files (server/collector/)
windows/START/    the result of each window of a streamed one-round run
open-for-windows  there while such a run goes on asking after its result
"""

import hashlib
import re
import secrets
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ldp_kmeans import storage
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.protocols.fleet_rounds import FleetRounds
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.schemas.dead_letters import DeadLetters
from ldp_kmeans.schemas.parameters import Parameters
from ldp_kmeans.schemas.run_files import (
    HEADER,
    SOURCES,
    STATE,
    Attendance,
    Lineage,
    RunHeader,
    RunState,
    WindowSources,
)
from ldp_kmeans.server import results
from ldp_kmeans.server.lineage import compared
from ldp_kmeans.storage import write_once

DUPLICATE = "duplicate"
_SOURCES_FILE = "sources.json"
_WINDOWS_FLAG = "open-for-windows"
# What one worker checks for duplicates at a time. An open run's ticket files depend on it.
_REPORTS_PER_SHARD = 500_000


def mark(file: storage.Entry) -> str:
    """A file that has grown or been replaced has another mark, and is read again."""
    return f"{file.name}:{file.size}:{file.modified:.6f}"


@dataclass(frozen=True, eq=False)
class RunDirectory:
    path: str
    run: str
    settings: Settings
    attendance: Attendance = field(default_factory=Attendance)
    lineage: Lineage | None = None

    @classmethod
    def create(
        cls,
        path: str,
        settings: Settings,
        attendance: Attendance | None = None,
        lineage: Lineage | None = None,
    ) -> "RunDirectory":
        if settings.accounting != "cohorts":
            raise InputError("devices send one symbol each, so composed accounting is for fit only")
        storage.check_writable(path)
        header = RunHeader(secrets.token_hex(8), settings, attendance or Attendance(), lineage)
        created = cls(storage.absolute(path), header.run, settings, header.attendance, lineage)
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
        return cls(
            storage.absolute(path), header.run, header.settings, header.attendance, header.lineage
        )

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
    def rounds(self) -> FleetRounds:
        return FleetRounds(self.settings, self.attendance.turnout)

    @property
    def expected_reports(self) -> list[int]:
        """For each round, if the fleet is as large and is seen as often as was said."""
        return self.rounds.expected_reports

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
            progress, probes = self.rounds.begin()
            return self.decide(RunState(progress, probes=probes))
        return self._read_state(max(numbers))

    def asking(self, state: RunState) -> Round | None:
        """The round whose reports count, as published. A one-round run's serves its windows too."""
        if state.progress.round is None and self.settings.protocol == "one-round":
            state = self.first()
        planned = state.progress.round
        return planned and self.rounds.published(planned, state.probes)

    def served(self, state: RunState) -> bytes:
        """What devices are to be given now: the open round, or word that the run has finished."""
        if state.progress.round:
            self.publish(state)
            return storage.read(self.round_file(state.closed_rounds))
        if self._has_windows():
            return storage.read(self.round_file(0))
        return self._last_word()

    def published_at(self, index: int) -> float:
        """When a round was published, in seconds since the epoch: the time of its file."""
        return storage.stat(self.round_file(index)).modified

    def keep_open_for_windows(self, wanted: bool) -> None:
        """Whether a one-round run goes on asking after its result. By default it does not."""
        if self.settings.protocol != "one-round":
            return
        if wanted:
            storage.write(self.file(_WINDOWS_FLAG), b"`ldp-kmeans stream` wrote this.\n")
            storage.delete(self.round_file(1))
        else:
            storage.delete(self.file(_WINDOWS_FLAG))
            if self.latest().progress.round is None:
                storage.write(self.round_file(1), self._last_word())

    def first(self) -> RunState:
        return self._read_state(0)

    def seen_marks(self, state: RunState) -> set[str]:
        """What needs no reading again. While a round is open, its own reports still do."""
        seen = {*state.seen, *(self.lineage.seen if self.lineage else ())}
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
        file = self.round_file(state.closed_rounds)
        if state.progress.round:
            asked = self.rounds.published(state.progress.round, state.probes)
            storage.write(file, Parameters(self.run, self.settings.domain, asked).to_bytes())
            return
        if not self._has_windows():
            storage.write(file, self._last_word())
        model = self.model(state)
        model, changes = compared(self.lineage, model) if self.lineage else (model, {})
        results.write_results(self.path, model, self.settings, {**(renderers or {}), **changes})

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
            progress, _ = self.rounds.advance(self.first().progress, (), tallies)
            model = self.model(RunState(progress))
            sources = SOURCES.dumps(WindowSources(tuple(sorted(marks))))
            storage.write(storage.join(folder, _SOURCES_FILE), sources)
            results.write_results(folder, model, self.settings, renderers)

    def windows(self) -> list[str]:
        """The folders of the finished windows, oldest first."""
        names = (entry.name.rpartition("/") for entry in storage.list_files(self.file("windows")))
        return [
            self.file("windows", folder) for folder, _, name in names if name == results.REPORT_FILE
        ]

    def model(self, finished: RunState) -> Model:
        participation = self.rounds.participation(finished.progress, finished.probes)
        return model_of(self.settings, finished.progress, "device", participation)

    def _has_windows(self) -> bool:
        return self.settings.protocol == "one-round" and storage.exists(self.file(_WINDOWS_FLAG))

    def _last_word(self) -> bytes:
        rounds = len(self.expected_reports)
        return Parameters.of_finished_run(self.run, self.settings.domain, rounds).to_bytes()

    def _state_file(self, closed_rounds: int) -> str:
        return self.file("state", f"{closed_rounds:03d}.json")

    def _read_state(self, closed_rounds: int) -> RunState:
        file = self._state_file(closed_rounds)
        return STATE.loads(storage.read(file), file)
