"""The rounds and their sizes, from public numbers alone."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ldp_kmeans.mechanisms.codebook import sum_variance
from ldp_kmeans.mechanisms.histogram import count_variance
from ldp_kmeans.protocols.adaptive.grid import HALVING_DIMENSION
from ldp_kmeans.protocols.settings import EDITION

LOCATE, SURVEY, SEARCH, SETTLE = "locate", "survey", "search", "settle"

LOCATE_PART = 0.015  # one centre for everyone is k^2 times cheaper than k centres
SURVEY_PART = 0.12  # less would miss small clusters; more would starve the zooming
WARM_CENSUS_PART = 0.08  # in place of the survey, to find what is new
MOST_SEARCHES = 8  # each divides an error by a constant, and tight clusters need this many
WARM_SEARCHES = 6  # only new clusters have far to go
SETTLE_SIZES = (1, 1, 1, 1, 1.3, 2)  # in search rounds; late ones weigh most, as borders move least
COUNTING_PARTS = (0.1, 0.5)  # of a round's users; the others report offsets
SEARCH_WORTH = 2  # of a count against a sum while searching, as counts also find clusters
CHECK_NOISE = 0.003  # wanted in the part of users with a point, to be small beside any share's
MOST_CHECKING = 0.012  # of the users, since they say nothing of the clusters
# Of the counters, those who say only whether they are near their centre. In few columns a cell's
# users spread over many rings, and one bin tells its share far better, though not its radius.
SEARCH_FAR_PART, LAST_FAR_PART = 0.5, 0.75
_MANY_BINS = 1 << 12


class Allotment(NamedTuple):
    """The parts of all users who answer each question of a round."""

    name: str
    counting: float  # their distances, or in a survey their boxes
    summing: float  # their offsets
    checking: float = 0.0  # only that they have a point
    verifying: float = 0.0  # only which centre they are near, or that they are far from all

    @property
    def part(self) -> float:
        return sum(self.questions.values())

    @property
    def questions(self) -> dict[str, float]:
        """Those that have users, in the order in which they are published."""
        parts = zip(("distances", "offsets", "usable", "far"), self[1:])
        return {question: part for question, part in parts if part}


@dataclass(frozen=True)
class Schedule:
    """The public numbers, and the noise that follows from them."""

    users: int
    dimension: int
    k: int
    epsilon: float
    edition: int = EDITION

    def share_noise(self, part: float) -> float:
        """The standard deviation of a bin, when this part of the users answers."""
        return math.sqrt(count_variance(self.epsilon, _MANY_BINS) / (part * self.users))

    def sum_noise(self, part: float) -> float:
        """The expected squared length of the noise in a cell's sum."""
        variance = sum_variance(self.epsilon, self.k, self.dimension)
        return self.dimension * variance / (part * self.users)

    def least_share(self, allotment: Allotment) -> float:
        """Below this share, a round tells a cell less than it knew."""
        summed = math.sqrt(self.sum_noise(allotment.summing))
        return max(self.share_noise(allotment.counting + allotment.verifying), summed)

    def allotments(self, warm: bool = False) -> list[Allotment]:
        """The rounds of a whole run. Runs that are under way rely on their number and parts."""
        return self._checked(self._unchecked(warm))

    def _checked(self, allotments: list[Allotment]) -> list[Allotment]:
        """Sets users aside to show how many have no point, and at the end how many are far."""
        variance = self.share_noise(1) ** 2 + 0.25 / self.users  # the randomizer's and sampling's
        part = min(variance / CHECK_NOISE**2, MOST_CHECKING)
        part = max(part, 1 / 1024)  # a cohort is made of whole slots
        checked = [
            Allotment(name, *(asked * (1 - part) for asked in parts)) for name, *parts in allotments
        ]
        checked[0] = checked[0]._replace(checking=part)
        # In a lone round nothing else measures the shares and radii.
        counting = checked[-1].counting
        far = counting * (LAST_FAR_PART if len(checked) > 1 else 1 - LAST_FAR_PART)
        checked[-1] = checked[-1]._replace(counting=counting - far, verifying=far)
        return checked

    def _unchecked(self, warm: bool) -> list[Allotment]:
        # Users too few to place even one centre well gain nothing from being spread more thinly.
        affordable = 1 + int(1.5 * math.log2(1 + 1 / self.sum_noise(1)))
        settles = SETTLE_SIZES[-min(len(SETTLE_SIZES), (affordable + 1) // 2) :]
        wanted = min(WARM_SEARCHES if warm else MOST_SEARCHES, 2 + math.ceil(2 * math.log2(self.k)))
        searches = min(wanted, affordable - len(settles)) if self.k > 1 else 0
        names, sizes = [SEARCH] * searches + [SETTLE] * len(settles), [1] * searches + [*settles]
        if not searches:
            return self._divided(names, sizes, 1)
        if warm:
            first, *rest = self._divided(names, sizes, 1 - WARM_CENSUS_PART)
            return [first._replace(counting=first.counting + WARM_CENSUS_PART), *rest]
        locate, survey = (LOCATE_PART, SURVEY_PART) if self.edition > 1 else self._first_edition()
        return [
            *self._divided([LOCATE], [1], locate),
            Allotment(SURVEY, survey, 0),
            *self._divided(names, sizes, 1 - locate - survey),
        ]

    def _first_edition(self) -> tuple[float, float]:
        """The parts for locating and surveying in runs that version 0.1 opened."""
        return 0.03, min(max((20 * self.k * self.share_noise(1)) ** 2, 0.12), 0.2)

    def settling(self, rounds: int, searches: int = 0) -> list[Allotment]:
        sizes = [1] * searches + [*((1,) * rounds + SETTLE_SIZES)[-rounds:]]
        return self._checked(self._divided([SEARCH] * searches + [SETTLE] * rounds, sizes, 1))

    def _divided(self, names: list[str], sizes: list[float], part: float) -> list[Allotment]:
        """A round's users are split so as to make the sum of the two variances least."""
        dearer = math.sqrt(self.sum_noise(1)) / self.share_noise(1)
        allotments = []
        for name, size in zip(names, sizes):
            counting = 1 / (1 + dearer / (1 if name == SETTLE else SEARCH_WORTH))
            counting = min(max(counting, COUNTING_PARTS[0]), COUNTING_PARTS[1])
            cohort = part * size / sum(sizes)
            far = (
                counting * SEARCH_FAR_PART * (name == SEARCH and self.dimension < HALVING_DIMENSION)
            )
            parts = (counting - far, 1 - counting, 0.0, far)
            allotments.append(Allotment(name, *(cohort * one for one in parts)))
        return allotments
