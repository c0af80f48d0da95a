"""What the server believes about the users nearest to each of its working centres."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths

MIN_RADIUS = 1e-6  # float32 points resolve little less
REACH = 2.83  # in radii; a user further than this from the nearest centre is a stray
MIN_SHARE = 1e-9  # keeps divisions finite
# A cell's squared distances follow Fisher's F with one of these pairs of degrees of freedom: from
# a peak with heavy tails, through a round cloud, to a tight cluster seen from afar.
SHAPES = np.array([(0.7, 5), (1, 30), (2, 4), (2, 30), (5, 6), (5, 99), (14, 99), (50, 999)])
GUESS_DOUBT = 0.35  # a radius that was inferred and not measured is off by about this part
SHARE_DOUBT = 0.25  # and so is such a share
LIKELY = 0.8  # the confidence from which a cell is merged and split with the others
SURE = 0.95  # and from which it may displace them
SURPRISE = 0.03  # the chance that a radius, a shape or a centre is nowhere near what was expected
VANISH = 1e-4  # the chance that a cell loses all its users to a neighbour between two readings
LEAST_FILL = 0.25  # clusters that fill less of the space than this lie apart
LEAST_SPREAD = 0.05  # of a mean square, however much of it the centre's error seems to explain

Column = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Cells:
    """One row for each cell. Lengths are in the unit ball."""

    centers: np.ndarray
    variances: np.ndarray  # expected squared distance to the true centre, through noise and drift
    biases: np.ndarray  # likely distance to it through clipping
    credences: np.ndarray  # the chance that the cell has users at all; the other fields assume so
    shares: np.ndarray
    share_variances: np.ndarray
    squares: np.ndarray  # mean squared distance of the cell's users from `centers`, outliers aside
    doubts: np.ndarray  # standard deviation of the log of its root
    shapes: np.ndarray  # (cells, len(SHAPES)): the chance of each law of distances
    outliers: np.ndarray  # the part of the cell's users who lie far beyond that law
    outlier_squares: np.ndarray  # what they add to the mean squared distance

    @classmethod
    def guessed(
        cls,
        centers: np.ndarray,
        *,
        variances: Column,
        credences: Column,
        shares: Column,
        share_variances: Column,
        squares: Column,
        doubts: Column = GUESS_DOUBT,
    ) -> "Cells":
        """Cells whose distances have not been measured."""
        zeros = np.zeros(len(centers))
        return cls(
            centers=centers,
            variances=np.maximum(zeros + variances, MIN_RADIUS**2),
            biases=zeros,
            credences=zeros + credences,
            shares=np.clip(zeros + shares, MIN_SHARE, 1),
            share_variances=np.maximum(zeros + share_variances, MIN_SHARE**2),
            squares=np.clip(zeros + squares, MIN_RADIUS**2, 4),
            doubts=zeros + doubts,
            shapes=np.full((len(centers), len(SHAPES)), 1 / len(SHAPES)),
            outliers=zeros,
            outlier_squares=zeros,
        )

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, rows: np.ndarray) -> "Cells":
        return Cells(*(column[rows] for column in self._columns()))

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(*map(np.concatenate, zip(self._columns(), other._columns())))

    @property
    def weights(self) -> np.ndarray:
        """Expected shares, allowing for cells that may be empty."""
        return self.credences * self.shares

    @property
    def sigmas(self) -> np.ndarray:
        """Shares in their standard deviations."""
        return self.shares / np.sqrt(self.share_variances)

    @property
    def confidences(self) -> np.ndarray:
        """The chance of having users, and more of them than the share's standard deviation."""
        return self.credences / (1 + np.exp(1.7 * (1 - self.sigmas)))  # close to the normal law

    @property
    def likely(self) -> np.ndarray:
        return self.confidences > LIKELY

    @property
    def sure(self) -> np.ndarray:
        return self.confidences > SURE

    @property
    def radii(self) -> np.ndarray:
        return np.sqrt(self.squares)

    @property
    def spreads(self) -> np.ndarray:
        """Mean squared distance from the true centre."""
        return np.maximum(self.squares - self.variances, LEAST_SPREAD * self.squares)

    @property
    def broad_squares(self) -> np.ndarray:
        """No less than the average, as a cell with a dense core has its outskirts too."""
        return np.maximum(self.squares, np.average(self.squares, weights=self.weights))

    @property
    def typical_square(self) -> float:
        """That of the median user's cell, which a few wide or false cells do not sway."""
        order = np.argsort(self.squares)
        running = self.weights[order].cumsum()
        return float(self.squares[order[running.searchsorted(running[-1] / 2)]])

    def fill_space(self, k: int) -> bool:
        """Whether, as k clusters, they are parts of one cloud, so that their borders matter."""
        # Evenly spread users would leave k^(-2/d) of their variance within the clusters.
        within = np.average(self.squares, weights=self.weights) / self.whole().squares[0]
        return bool(within >= LEAST_FILL * k ** (-2 / self.centers.shape[1]))

    def given(self, evidence: np.ndarray) -> "Cells":
        """After `evidence`: for each cell, the log likelihood ratio of having users to none."""
        against = 1 / np.clip(self.credences, 1e-6, 1 - VANISH) - 1
        return replace(self, credences=1 / (1 + against * np.exp(-np.clip(evidence, -50, 50))))

    def whole(self) -> "Cells":
        return self.merged(np.zeros(len(self), int))

    def merged(self, labels: np.ndarray) -> "Cells":
        """One cell for each distinct label, in the labels' order."""
        distinct, labels = np.unique(labels, return_inverse=True)
        members = (labels == np.arange(len(distinct))[:, None]).astype(float)
        several = members.sum(axis=1) > 1
        weights = members @ self.weights
        parts = members * self.weights / weights[:, None]
        centers = parts @ self.centers
        apart = squared_lengths(self.centers - centers[labels])
        credences = (members * self.credences).max(axis=1)
        weight_variances = self.credences * self.share_variances
        return Cells(
            centers=centers,
            variances=parts**2 @ self.variances + members @ (weight_variances * apart) / weights**2,
            biases=np.sqrt(parts**2 @ self.biases**2),
            credences=credences,
            shares=weights / credences,
            share_variances=members @ weight_variances / credences,
            squares=parts @ (self.squares + apart),
            doubts=np.maximum(parts @ self.doubts, several * GUESS_DOUBT / 2),
            shapes=np.where(several[:, None], 1 / len(SHAPES), parts @ self.shapes),
            outliers=parts @ self.outliers,
            outlier_squares=parts @ self.outlier_squares,
        )

    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]
