"""The wide protocol's rounds and their sizes, from public numbers alone."""

import numpy as np

from ldp_kmeans.mechanisms import codebook, hadamard_sums
from ldp_kmeans.mechanisms.cell_sums import CellSums, SumOracle
from ldp_kmeans.mechanisms.hadamard_sums import HadamardSums
from ldp_kmeans.mechanisms.histogram import count_variance
from ldp_kmeans.protocols.settings import Settings

LOCATE, SURVEY, VOTE, SEARCH, SETTLE = "locate", "survey", "vote", "search", "settle"

ROUNDS = 30  # a tight cluster's error falls by a factor in each, and many small factors go further
LOCATES = 3  # data in a corner of its bounds takes this many to close in on
LOCATE_NOISE = 0.1  # wanted in each, as a part of the squared radius
LOCATE_PARTS = (0.004, 0.02)
SURVEY_SIGMAS, SURVEY_USERS = 14, 30  # for an average cluster, so that a third of one still shows
SURVEY_PARTS = (0.01, 0.08)
HOPELESS_SURVEY = 0.3  # if it would need more of the users, none is taken
VOTE_SIGMAS, VOTE_USERS = 5, 20  # for an average public centre
VOTE_PARTS = (0.005, 0.25)  # where it takes so many, the other rounds have little to lose
SETTLES = 5
SETTLE_PART = 0.1  # they are cheap where clusters overlap, and like any other round where not
RISE = 2.0  # the last search over the first: later rounds have more cells, and count for more
COUNTING_SIGMAS, COUNTING_USERS = 3.5, 4  # for an average cell, in each round
COUNTING_PARTS = (0.04, 0.3)
SETTLING_COUNT = 0.2  # at least, since the published sizes, radii and far users rest on it
CHECK_NOISE = 0.01  # wanted in the part of users with a point
CHECK_PARTS = (0.001, 0.01)
HURRIED = 10  # with fewer searches than this, cells cannot wait to be split one by one
FIRST_NOISE = 0.05  # of their squared radius: the final noise that such cells may have
SETTLED_SIGMAS = 4  # an average cell's share must stand out this far in the settling rounds
_MANY_BINS = 1 << 12


class WideSchedule:
    """Each round's name and its part of the users, and the noise that follows."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        count = min(ROUNDS, settings.rounds or ROUNDS)
        opening = [] if settings.start else self._opening(count)
        if settings.public and count > len(opening) + 1:
            vote = self._counters(settings.k, VOTE_SIGMAS, VOTE_USERS)
            opening.append((VOTE, float(np.clip(vote, *VOTE_PARTS))))
        settles = min(SETTLES, (count + 1) // 4, count - len(opening) - 1)
        closing = [(SETTLE, SETTLE_PART / settles) for _ in range(settles)]
        sizes = np.linspace(1, RISE, count - len(opening) - settles)
        wanted = (count_variance(settings.epsilon, 2) + 0.25) / CHECK_NOISE**2
        self._checkers = float(np.clip(wanted / settings.users, *CHECK_PARTS))
        sizes *= (1 - self._checkers - sum(part for _, part in opening + closing)) / sizes.sum()
        rounds = [*opening, *((SEARCH, size) for size in sizes.tolist()), *closing]
        self.names, self.parts = [name for name, _ in rounds], [part for _, part in rounds]
        self.parts[0] += self._checkers

    def checking(self, index: int) -> float:
        """The part of a round's users who only say that they have a point."""
        return 0.0 if index else self._checkers / self.parts[0]

    def counting(self, index: int, cells: int) -> float:
        """The part of a round's other users who tell their distance."""
        wanted = self._counters(cells + 1, COUNTING_SIGMAS, COUNTING_USERS) / self.parts[index]
        least = SETTLING_COUNT if self.names[index] == SETTLE else COUNTING_PARTS[0]
        return float(np.clip(wanted, least, COUNTING_PARTS[1]))

    def searching_from(self, index: int) -> float:
        """The part of the users who have yet to answer before the settling rounds."""
        return sum(self.parts[index : len(self.names) - self.names.count(SETTLE)])

    def first_cells(self) -> int:
        """The cells that the first search must have."""
        settings = self._settings
        if self.names.count(SEARCH) >= HURRIED or settings.start:
            return 1
        counts = range(2, settings.k + 1)
        noises = (count**2 * self.sum_noise(count, settings.dimension, 1) for count in counts)
        return min(settings.k, 2 + sum(noise < FIRST_NOISE for noise in noises))

    def settled_cells(self) -> int:
        """k, or as many cells as the settling rounds can count."""
        each = self._counters(1, SETTLED_SIGMAS, 0) / SETTLE_PART
        return min(
            self._settings.k,
            int(each**-0.5),
            int(SETTLE_PART * self._settings.users / SURVEY_USERS),
        )

    def sum_noise(self, cells: int, dimension: int, part: float) -> float:
        """The expected squared length of the noise in a cell's sum, if this part of users tell."""
        return dimension * min(self._variances(cells, dimension)) / (part * self._settings.users)

    def sum_oracle(self, cells: int, dimension: int, seed: int) -> SumOracle:
        """The least noisy of those that the devices know."""
        tape, *frames = self._variances(cells, dimension)
        best = HadamardSums.best if frames and frames[0] < tape else CellSums.best
        return best(self._settings.epsilon, cells, dimension, seed)

    def _opening(self, count: int) -> list[tuple[str, float]]:
        settings = self._settings
        locate = self.sum_noise(1, settings.dimension, 1) / LOCATE_NOISE
        rounds = [(LOCATE, float(np.clip(locate, *LOCATE_PARTS)))] * min(LOCATES, count // 6)
        survey = self._counters(settings.k, SURVEY_SIGMAS, SURVEY_USERS)
        if settings.k > 1 and count > 1 and survey < HOPELESS_SURVEY:
            rounds.append((SURVEY, float(np.clip(survey, *SURVEY_PARTS))))
        return rounds

    def _variances(self, cells: int, dimension: int) -> list[float]:
        kinds = (codebook, hadamard_sums) if self._settings.wide_questions else (codebook,)
        return [kind.sum_variance(self._settings.epsilon, cells, dimension) for kind in kinds]

    def _counters(self, cells: int, sigmas: float, each: float) -> float:
        """The part of all users at which an average cell stands out, and has `each` of them."""
        variance = count_variance(self._settings.epsilon, _MANY_BINS)
        return max(variance * (sigmas * cells) ** 2, each * cells) / self._settings.users
