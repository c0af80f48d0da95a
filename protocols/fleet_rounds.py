"""A protocol's rounds as a fleet of devices is asked them: enrolled by turnout, and with probes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms.limits import MAX_CENTER_VALUES
from ldp_kmeans.mechanisms.oracle import Tally, add_tallies
from ldp_kmeans.protocols import probes as probing
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.enrolment import Enrolment, moved
from ldp_kmeans.protocols.participation import Participation
from ldp_kmeans.protocols.probes import Probe
from ldp_kmeans.protocols.progress import Progress, QuestionRecord, advance, begin, cohorts
from ldp_kmeans.protocols.protocol import spans
from ldp_kmeans.protocols.rounds import MAX_QUESTIONS, Round
from ldp_kmeans.protocols.settings import Settings

Probes = tuple[Probe, ...]


class FleetRounds:
    """Pure, like `progress`, which it wraps. Tallies are numbered as the published questions."""

    def __init__(self, settings: Settings, turnout: float | None) -> None:
        self._settings, self._protocol = settings, protocol_for(settings)
        self._enrolment = Enrolment(cohorts(self._protocol), turnout)
        parts = self._enrolment.expected_parts()
        self.expected_reports = [round(settings.users * part) for part in parts]

    def begin(self) -> tuple[Progress, Probes]:
        progress, rounds = begin(self._protocol), len(self.expected_reports)
        if progress.round is None or rounds == 1 or self._settings.edition == 1:
            return progress, ()
        blind = (probing.blind_probe(self._settings),)
        return progress, probing.with_closer_probe(blind, progress.round, rounds)

    def published(self, planned: Round, probes: Probes) -> Round:
        """Every band of slots is divided alike: among the protocol's questions, then the probes."""
        epsilon, cohort = self._settings.epsilon, self._enrolment.cohorts[planned.index]
        part = probing.probing_part(epsilon, self.expected_reports[planned.index])
        parts = spans([1 - part, *(part / len(probes) for _ in probes)])
        most = min(  # repeating the questions must not make a round that devices refuse
            MAX_QUESTIONS // (len(planned.questions) + len(probes)),
            MAX_CENTER_VALUES // (self._settings.k * self._settings.dimension),
        )
        questions = []
        for start, stop in self._enrolment.bands(planned.index, max(most, 1)):
            own, *probed = [
                (start + round(low * (stop - start)), start + round(high * (stop - start)))
                for low, high in parts
            ]
            questions += [moved(question, cohort, own) for question in planned.questions]
            questions += [
                replace(probe.question(epsilon), slots=slots)
                for probe, slots in zip(probes, probed)
            ]
        return replace(planned, questions=tuple(questions))

    def advance(
        self, progress: Progress, probes: Probes, tallies: Mapping[int, Tally]
    ) -> tuple[Progress, Probes]:
        own = len(progress.round.questions) if progress.round else 0
        folded = add_tallies(
            (number % (own + len(probes)), tally) for number, tally in tallies.items()
        )
        progress = advance(self._protocol, progress, folded)
        record, counted = progress.history[-1], []
        for number, probe in enumerate(probes, own):
            oracle = probe.question(self._settings.epsilon).oracle
            tally = folded.get(number, oracle.empty())
            noise = oracle.estimate(tally).noise
            asked = QuestionRecord(probing.NAME, oracle.kind, tally.reports, oracle.epsilon, noise)
            record = replace(
                record,
                users=record.users + tally.reports,
                new_users=record.new_users + tally.reports,
                questions=(*record.questions, asked),
            )
            counted.append(probe.counted(tally))
        progress, probes = replace(progress, history=(*progress.history[:-1], record)), (*counted,)
        if progress.round:
            probes = probing.with_closer_probe(probes, progress.round, len(self.expected_reports))
        return progress, probes

    def participation(self, finished: Progress, probes: Probes) -> Participation:
        rng = np.random.default_rng(self._settings.public_seed)
        return Participation(
            tuple(self.expected_reports),
            tuple(record.users for record in finished.history),
            probing.chance_of_one_population(probes, rng),
        )
