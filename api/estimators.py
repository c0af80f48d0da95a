"""scikit-learn estimators. They run the protocols in this process, and never start Beam."""

import math
import warnings
from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from ldp_kmeans import estimator_inputs as inputs
from ldp_kmeans.estimator_tables import (
    as_numbers,
    bounded_columns,
    column_names,
    flattened,
    pick_columns,
)
from ldp_kmeans.mechanisms.domain import Domain, Embedded
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import squared_distances
from ldp_kmeans.privacy_budget import PrivacyBudget
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import run_on_blocks, run_on_points
from ldp_kmeans.protocols.labels import label_rows, total_cost, usable_chunks
from ldp_kmeans.protocols.model import Model, model_of
from ldp_kmeans.protocols.outlook import is_hopeless
from ldp_kmeans.protocols.public_sample import PublicSample
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.server.results import load_model, save_model

# The default is 1, yet `central_epsilon` alone must replace it where a stated 1 would cap it. So
# it is told apart by identity, which `clone` keeps.
_UNSTATED_EPSILON = float("1")
_IGNORED_Y = (
    "fit ignores its second argument, and protects each row on its own. If those are user ids, "
    "pass them as user_ids=..., so that the guarantee covers all of a user's rows."
)


class _LocalClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    _objective: ClassVar[str]

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        epsilon: float = _UNSTATED_EPSILON,
        central_epsilon: float | None = None,
        central_delta: float | None = None,
        budget: PrivacyBudget | None = None,
        bounds: Any = None,
        radius: float | None = None,
        scale: str = "raw",
        metric: str = "euclidean",
        protocol: str = "adaptive",
        rounds: int | None = None,
        init: Any = None,
        public: Any = None,
        refine: int = 0,
        accounting: str = "cohorts",
        delta: float = 0.0,
        random_state: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.epsilon = epsilon
        self.central_epsilon = central_epsilon
        self.central_delta = central_delta
        self.budget = budget
        self.bounds = bounds
        self.radius = radius
        self.scale = scale
        self.metric = metric
        self.protocol = protocol
        self.rounds = rounds
        self.init = init
        self.public = public
        self.refine = refine
        self.accounting = accounting
        self.delta = delta
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, *, user_ids: Any = None) -> Self:
        """Finds the centres from one noisy report of each user. Every call spends epsilon anew.

        Args:
            X: (rows, columns). A row outside the bounds is clipped, and one with a NaN or an
                infinity is not used; a user with no usable row reports at random.
            y: Ignored, with a warning, since it is easily meant for `user_ids`.
            user_ids: Whose each row is. A user's rows become one point, their mean. Without ids,
                each row is a user.
        """
        by_name = isinstance(self.bounds, Mapping)
        table = flattened(bounded_columns(X, self.bounds) if by_name else X)
        values, seed = as_numbers(table), self._seed()
        names = column_names(table)
        domain = inputs.domain_of(
            self.bounds, self.radius, self.scale, names, values.shape[1], self.metric
        )
        embedded = domain.embed(values)
        users = None if user_ids is None else inputs.users_of(embedded.points, user_ids, seed)
        settings = self._settings(domain, len(values if users is None else users), seed)
        validate_data(self, table, skip_check_array=True)
        for message in (
            *inputs.misreadings(self.bounds, values, X, user_ids),
            *_doubts(settings, embedded),
        ):
            warnings.warn(message, stacklevel=2)
        if y is not None and user_ids is None:
            warnings.warn(_IGNORED_Y, stacklevel=2)

        self._pay_for(settings)
        protocol = protocol_for(settings)
        if users is None:
            model = model_of(settings, run_on_points(protocol, embedded.points))
        else:
            model = model_of(settings, run_on_blocks(protocol, [users]), "user-id")
        return self._adopt(model, by_name)

    def fit_predict(self, X: Any, y: Any = None, *, user_ids: Any = None) -> np.ndarray:
        """`fit`, then `predict`. The labels are not private, and are not kept."""
        return self.fit(X, y, user_ids=user_ids).predict(X)

    def predict(self, X: Any) -> np.ndarray:
        """Each row's nearest row of `cluster_centers_`, or -1 if it is unusable. Not private."""
        values = self._values(X)
        return label_rows(self.model_, values)

    def transform(self, X: Any) -> np.ndarray:
        """Distances of shape (rows, n_clusters); NaN for an unusable row. Not private."""
        values = self._values(X)
        domain = self.model_.domain
        centers = domain.to_unit(self.model_.centers)
        middle = centers.mean(axis=0)  # measuring from here keeps huddled centres apart
        distances = np.full((len(values), len(centers)), np.nan)
        for positions, chunk in usable_chunks(self.model_, values):
            squared = squared_distances(domain.to_unit(chunk) - middle, centers - middle)
            distances[positions] = np.sqrt(squared) * domain.distance_unit
        return distances

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the objective summed over the usable rows, as in scikit-learn. Not private."""
        values = self._values(X)
        total, rows = total_cost(self.model_, values)
        if not rows:
            raise InputError("every row of X has a NaN or an infinity")
        return -total

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the columns of `transform`: the class's name and a cluster's index."""
        check_is_fitted(self)
        # Picked by name, the model's columns may be only some of those that a Pipeline passes.
        names: np.ndarray = super().get_feature_names_out(None if self._by_name else input_features)
        return names

    def save(self, path: str | Path) -> None:
        """Writes the command's model.avro: to `path` if it ends in .avro, else into that folder."""
        check_is_fitted(self)
        save_model(self.model_, path)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """A fitted estimator from a model.avro, or from a result folder that holds one."""
        model = load_model(path)
        if model.objective != cls._objective:
            other = LocalKMeans if model.objective == "means" else LocalKMedians
            raise InputError(f"{path}: a k-{model.objective} model; use {other.__name__}.load")
        domain, guarantee = model.domain, model.guarantee
        estimator = cls(
            len(model.centers),
            epsilon=guarantee.epsilon,
            bounds=None
            if domain.radius
            else dict(zip(domain.columns, zip(domain.low, domain.high))),
            radius=domain.radius if domain.metric == "euclidean" else None,
            metric=domain.metric,
            scale=domain.scale,
            protocol=model.protocol,
            accounting=guarantee.accounting,
            delta=guarantee.delta,
        )
        named = list(domain.columns) != inputs.positional_names(domain.dimension)
        if named:
            estimator.feature_names_in_ = np.array(domain.columns, object)
        return estimator._adopt(model, by_name=named)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if self.epsilon is _UNSTATED_EPSILON:
            del state["epsilon"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Options that a pickle lacks, as those of earlier versions do, take their defaults."""
        super().__setstate__({**(_LocalClustering.__init__.__kwdefaults__ or {}), **state})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.non_deterministic = self.random_state is None
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags

    def _seed(self) -> int | None:
        if self.random_state is None:
            return None
        if not isinstance(self.random_state, Integral) or isinstance(self.random_state, bool):
            raise InputError("random_state must be None, or an int for a run that is not private")
        return int(self.random_state)

    def _settings(self, domain: Domain, users: int, seed: int | None) -> Settings:
        stands_in = self.epsilon is _UNSTATED_EPSILON and self.central_epsilon is not None
        return Settings(
            domain=domain,
            k=self.n_clusters,
            epsilon=math.inf if stands_in else self.epsilon,
            central_epsilon=self.central_epsilon,
            central_delta=self.central_delta,
            users=users,
            objective=self._objective,
            protocol=self.protocol,
            accounting=self.accounting,
            delta=self.delta,
            refine=self.refine,
            start=inputs.start_of(self.init, domain),
            rounds=self.rounds,
            public=None if self.public is None else _public_rows(self.public, domain),
            seed=seed,
        )

    def _pay_for(self, settings: Settings) -> None:
        if self.budget is None:
            return
        if not isinstance(self.budget, PrivacyBudget):
            raise InputError("budget must be an ldp_kmeans.PrivacyBudget, which clones can share")
        self.budget._spend(settings.epsilon, settings.delta)

    def _adopt(self, model: Model, by_name: bool) -> Self:
        self.model_ = model
        self.cluster_centers_ = model.centers
        self.cluster_ids_ = model.cluster_ids
        self.cluster_sizes_ = model.sizes
        self.cluster_size_errors_ = model.size_errors
        self.confidence_radii_ = model.confidence_radii
        self._n_features_out, self.n_features_in_ = model.centers.shape
        self._by_name = by_name
        for message in model.warnings:
            warnings.warn(message, stacklevel=3)
        return self

    def _values(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        table = flattened(pick_columns(X, self.model_.domain.columns) if self._by_name else X)
        values = as_numbers(table)
        validate_data(self, table, reset=False, skip_check_array=True)
        return values


class LocalKMeans(_LocalClustering):
    """k-means under local differential privacy: each user gives one noisy report.

    Args:
        n_clusters: The number of centres.
        epsilon: The local privacy loss of each user's report: 1 is strict, 4 is loose.
        central_epsilon: The most that the fitted estimator may reveal. It picks the largest local
            epsilon that keeps to it, up to `epsilon` if that is given too.
        central_delta: Of the central guarantee; by default well below 1 / users.
        budget: A `PrivacyBudget`, which refuses the fit that would take it past its total.
        bounds: Public limits, never read from the data: `(low, high)`, each a number or one for
            each column; or `{"column": (low, high), ...}`, which also picks a DataFrame's columns.
        radius: In place of `bounds`, a ball about the origin.
        scale: "raw" measures distances in the columns' units; "bounds" gives all the same range.
        metric: "cosine" scales each row to length 1, and needs neither bounds nor a radius.
        protocol: "adaptive", "weighted-centers" (the paper's) or "one-round".
        rounds: The most rounds that the adaptive protocol may take.
        public: Public rows like those of X, for starting centres and the directions to measure.
        init: An earlier `Model`, or public centres, for the adaptive protocol to start from.
        refine: Settling rounds after "weighted-centers".
        accounting: "cohorts", or the paper's divided budget, "composed", which needs `delta`.
        delta: For composed accounting.
        random_state: An int makes the noise repeatable, and the result NOT PRIVATE.

    Attributes:
        cluster_centers_: (n_clusters, columns), in raw units.
        cluster_sizes_: Estimated users; 0 marks a placeholder for a cluster that was not found.
        cluster_size_errors_: Their standard deviations.
        confidence_radii_: Each true centre is this near, about 95 times in 100.
        cluster_ids_: What centers.csv and the `predict` command call each centre.
        model_: The whole `Model`. There is no `labels_` or `inertia_`: they are not private.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> X = rng.choice([-5, 5], (100_000, 1)) + rng.normal(size=(100_000, 2))
        >>> LocalKMeans(2, epsilon=4, bounds=(-10, 10)).fit(X).cluster_centers_.shape
        (2, 2)
    """

    _objective = "means"


class LocalKMedians(_LocalClustering):
    """Locally private k-median, with the arguments and attributes of `LocalKMeans`.

    It minimizes Euclidean distances rather than their squares, so outliers pull less.
    """

    _objective = "median"


def _public_rows(public: Any, domain: Domain) -> PublicSample:
    try:
        return PublicSample.of(as_numbers(flattened(pick_columns(public, domain.columns))), domain)
    except (InputError, TypeError) as error:
        raise InputError(f"public: {error}") from None


def _doubts(settings: Settings, embedded: Embedded) -> Iterator[str]:
    """For the operator only: the exact counts are not private, so the estimator keeps none."""
    rows = len(embedded.points)
    if embedded.unusable:
        yield (
            f"{embedded.unusable:,} of {rows:,} rows have a NaN or an infinity and were not used; "
            "a user with no usable row reports at random. (Not a private count.)"
        )
    if embedded.clipped > (rows - embedded.unusable) / 2:
        yield "Most points were clipped, so the bounds look wrong; check their units."
    if is_hopeless(settings):
        yield (
            f"{settings.users:,} users are too few for {settings.k} clusters at epsilon "
            f"{settings.epsilon:g}: noise will hide most of them. See `ldp-kmeans plan --help`."
        )
