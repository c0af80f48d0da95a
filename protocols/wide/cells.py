"""What the wide protocol believes about the users nearest to each of its working centres."""

from dataclasses import dataclass, fields

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_lengths

LEAST_SQUARE = 1e-12  # float32 points resolve little less than its root
LEAST_SHARE = 1e-9  # keeps divisions finite
UNMEASURED = 1e6  # the noise of a mean that rests on no report
OVERLAPPING = 0.5  # separate clusters have a far smaller `overlap`, and embeddings a far larger
STRAY_SIGMAS = 3.5
# A cell's distances are log-normal, with one of these standard deviations: from the thin shell
# of a round cloud in many dimensions to a peak with a long tail.
WIDTHS = np.array([0.02, 0.05, 0.12, 0.3, 0.6])

Column = np.ndarray | float


@dataclass(frozen=True, eq=False)
class WideCells:
    """One row for each cell. Lengths are in the unit ball, and variances add over coordinates."""

    centers: np.ndarray  # the best estimates: `means`, shrunk toward `anchors`
    variances: np.ndarray  # expected squared distance from the true centre
    anchors: np.ndarray  # where the cell was put, before any report about it
    anchor_squares: np.ndarray  # its users' mean squared distance from there
    means: np.ndarray  # the reports' weighted mean since
    noises: np.ndarray  # its variance
    weights: np.ndarray  # what it counts for beside a new reading: 1 / noise, less as it ages
    readings: np.ndarray  # the rounds that it rests on
    shares: np.ndarray
    share_variances: np.ndarray
    squares: np.ndarray  # the users' mean squared distance from `centers`, strays aside
    doubts: np.ndarray  # standard deviation of the log of its root
    widths: np.ndarray  # (cells, len(WIDTHS)): the chance of each
    strays: np.ndarray  # the share of all users who are in this cell, but far beyond the rest
    stray_variances: np.ndarray

    @classmethod
    def placed(
        cls,
        centers: np.ndarray,
        *,
        shares: Column,
        share_variances: Column,
        squares: Column,
        doubts: Column,
    ) -> "WideCells":
        """Cells of which nothing has been heard."""
        zeros = np.zeros(len(centers))
        squares = np.clip(zeros + squares, LEAST_SQUARE, 4)
        return cls(
            centers=centers,
            variances=squares,
            anchors=centers,
            anchor_squares=squares,
            means=centers,
            noises=zeros + UNMEASURED,
            weights=zeros,
            readings=zeros,
            shares=np.clip(zeros + shares, LEAST_SHARE, 1),
            share_variances=np.maximum(zeros + share_variances, LEAST_SHARE**2),
            squares=squares,
            doubts=zeros + doubts,
            widths=np.full((len(centers), len(WIDTHS)), 1 / len(WIDTHS)),
            strays=zeros,
            stray_variances=zeros + 1,
        )

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, rows: np.ndarray) -> "WideCells":
        return WideCells(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "WideCells") -> "WideCells":
        names = (field.name for field in fields(self))
        return WideCells(*(np.concatenate([vars(self)[name], vars(other)[name]]) for name in names))

    @property
    def dimension(self) -> int:
        return self.centers.shape[1]

    @property
    def parts(self) -> np.ndarray:
        return self.shares / self.shares.sum()

    @property
    def middle(self) -> np.ndarray:
        return self.parts @ self.centers

    @property
    def between(self) -> float:
        """The cost that these centres save over one."""
        return float(self.parts @ squared_lengths(self.centers - self.middle))

    @property
    def total(self) -> float:
        """The cost of one centre."""
        return self.between + float(self.parts @ self.squares)

    @property
    def spreads(self) -> np.ndarray:
        """The users' mean squared distance from the true centre."""
        return np.maximum(self.squares - self.variances, LEAST_SQUARE)

    @property
    def overlap(self) -> float:
        """The part of one centre's cost that would remain with every centre in its true place."""
        return min(float(self.parts @ self.spreads) / self.total, 1)

    @property
    def overlapping(self) -> bool:
        return self.overlap > OVERLAPPING

    @property
    def sure_strays(self) -> np.ndarray:
        return np.where(self.strays > STRAY_SIGMAS * np.sqrt(self.stray_variances), self.strays, 0)

    def standing_out(self, sigmas: float) -> np.ndarray:
        return self.shares > sigmas * np.sqrt(self.share_variances)

    def merged(self, labels: np.ndarray) -> "WideCells":
        """One cell for each distinct label, which keeps what was measured of its members."""
        labels = np.unique(labels, return_inverse=True)[1]
        members = (labels == np.arange(labels.max() + 1)[:, None]).astype(float)
        shares = members @ self.shares
        parts = members * self.shares / shares[:, None]
        centers = parts @ self.centers
        apart = squared_lengths(self.centers - centers[labels])
        misweighed = members @ (self.share_variances * apart) / shares**2
        noises = parts**2 @ self.noises + misweighed
        return WideCells(
            centers=centers,
            variances=parts**2 @ self.variances + misweighed,
            anchors=parts @ self.anchors,
            anchor_squares=parts @ (self.anchor_squares + apart),
            means=parts @ self.means,
            noises=noises,
            weights=parts @ (self.weights * self.noises) / noises,
            readings=parts @ self.readings,
            shares=shares,
            share_variances=members @ self.share_variances,
            squares=parts @ (self.squares + apart),
            doubts=parts @ self.doubts,
            widths=parts @ self.widths,
            strays=members @ self.strays,
            stray_variances=members @ self.stray_variances,
        )
