"""From the flags of `cli.flags` to settings."""

import argparse

import numpy as np

from ldp_kmeans import storage
from ldp_kmeans.cli import terminal
from ldp_kmeans.cli.public_inputs import public_sample_of
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_K
from ldp_kmeans.protocols.outlook import is_hopeless
from ldp_kmeans.protocols.settings import Settings, Start
from ldp_kmeans.schemas import spreadsheet
from ldp_kmeans.schemas.model_file import MODEL_FILE
from ldp_kmeans.schemas.results import CENTERS_FILE, OWN_COLUMNS
from ldp_kmeans.server.results import is_from_seeded_run, load_model
from ldp_kmeans.tables import open_table

_SETTINGS_FLAGS = (
    "k",
    "epsilon",
    "central_epsilon",
    "central_delta",
    "objective",
    "protocol",
    "accounting",
    "delta",
    "refine",
    "rounds",
    "seed",
)


def settings_of(
    arguments: argparse.Namespace,
    domain: Domain,
    users: int,
    layout: tuple[tuple[str, str], ...] = (),
) -> Settings:
    return Settings(
        domain=domain,
        users=users,
        layout=layout,
        public=public_sample_of(arguments, domain),
        start=_read_start(arguments.init, domain) if arguments.init else None,
        **{name: getattr(arguments, name) for name in _SETTINGS_FLAGS},
    )


def warn_if_hopeless(settings: Settings) -> None:
    users, dimension, k, epsilon = settings.users, settings.dimension, settings.k, settings.epsilon
    if is_hopeless(settings):
        terminal.warn(
            f"{users:,} users are too few for k {k} in {dimension} columns at epsilon {epsilon:g}: "
            f"noise will hide most clusters. See `ldp-kmeans plan --users {users} "
            f"--dim {dimension} --k {k} --epsilon {epsilon:g}`."
        )


def _read_start(path: str, domain: Domain) -> Start | None:
    if path.endswith(MODEL_FILE) or storage.exists(storage.join(path, MODEL_FILE)):
        return load_model(path).as_start(domain)

    columns = list(domain.columns)
    ours = (
        path.endswith(CENTERS_FILE)
        and storage.exists(path)
        and b"cluster_size" in storage.read(path)
    )
    if ours:
        columns = [*spreadsheet.headers(columns, OWN_COLUMNS), "cluster_size"]
    table = open_table(path, columns)
    if table.count_rows() > MAX_K:
        raise InputError(f"{path}: --init takes at most {MAX_K} centres, and never users' points")
    centers = np.concatenate([rows.values for piece in table.pieces for rows in piece.read()])
    if ours:
        centers = centers[centers[:, -1] > 0, :-1]
    files = {piece.file.location for piece in table.pieces}
    private = not any(map(is_from_seeded_run, files))
    return Start(centers, private=private) if len(centers) else None
