"""Which devices a round asks, when each is seen during a round only by chance.

A protocol plans one cohort of slots for each round. With a turnout, a round instead asks every
slot below a mark, and the marks rise. A device answers the first round that it sees and that
asks its slot, and is silent from then on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ldp_kmeans.mechanisms.block import Slots
from ldp_kmeans.mechanisms.public import SLOTS
from ldp_kmeans.protocols.rounds import Question

# Every band repeats the round's questions. Few devices are left in older ones, which are joined.
MAX_BANDS = 4


@dataclass(frozen=True)
class Enrolment:
    cohorts: Sequence[Slots]  # as the protocol planned them
    turnout: float | None  # None keeps to those cohorts

    def expected_parts(self) -> list[float]:
        """The part of the fleet that answers each round."""
        if self.turnout is None:
            return [(stop - start) / SLOTS for start, stop in self.cohorts]
        parts: list[float] = []
        for mark in self._marks(self.turnout):
            parts.append(self.turnout * (mark / SLOTS - sum(parts)))
        return parts

    def bands(self, index: int, most: int = MAX_BANDS) -> list[Slots]:
        """The slots that a round asks, in ranges whose devices were first asked together."""
        if self.turnout is None:
            return [self.cohorts[index]]
        marks = sorted(set(self._marks(self.turnout)[: index + 1]))
        return list(pairwise([0, *marks[-min(most, MAX_BANDS) :]]))

    def _marks(self, turnout: float) -> list[int]:
        """Each is as high as it takes for its round to hear as many devices as its cohort has."""
        if turnout * len(self.cohorts) <= 1:  # a device that is turned away will hardly come back
            return [SLOTS] * len(self.cohorts)
        marks, mark, answered = [], 0, 0.0
        for start, stop in self.cohorts:
            mark = min(max(mark, round(answered + (stop - start) / turnout)), SLOTS)
            answered += turnout * (mark - answered)
            marks.append(mark)
        return marks


def moved(question: Question, source: Slots, target: Slots) -> Question:
    """The question for the same part of `target` as it has of `source`."""
    stretch = (target[1] - target[0]) / max(source[1] - source[0], 1)
    start, stop = (target[0] + round((edge - source[0]) * stretch) for edge in question.slots)
    return replace(question, slots=(start, stop))
