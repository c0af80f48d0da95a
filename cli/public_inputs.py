"""From --public and --public-label to a public sample."""

import argparse

import numpy as np

from ldp_kmeans.cli import table_inputs
from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.protocols.public_sample import MOST_ROWS, PublicSample
from ldp_kmeans.tables import Table, open_table
from ldp_kmeans.tables.listing import find_files

_KEPT_ROWS = 4 * MOST_ROWS  # so that enough are left once the unusable ones are dropped


def public_sample_of(arguments: argparse.Namespace, domain: Domain) -> PublicSample | None:
    if arguments.public is None:
        if arguments.public_label is not None:
            raise InputError("--public-label names a column of --public, which is not given")
        return None
    table = open_table(arguments.public, domain.columns, user_id=arguments.public_label)
    table_inputs.show_notes(table)
    if "input" in arguments:
        private = {file.identity or file.location for file in find_files(arguments.input)}
        for file in (piece.file for piece in table.pieces):
            if (file.identity or file.location) in private:
                raise InputError(f"{file}: it is in INPUT too, and --public rows are published")
    rows, labels = _some_rows(table)
    return PublicSample.of(rows, domain, None if arguments.public_label is None else labels)


def _some_rows(table: Table) -> tuple[np.ndarray, list[str]]:
    """A random subset with its labels, in file order: the rows that draw the lowest lots."""
    random = np.random.default_rng(0)
    values, labels, lots = np.empty((0, len(table.columns))), np.empty(0, object), np.empty(0)
    for piece in table.pieces:
        for rows in piece.with_labels().read():
            lots = np.append(lots, random.random(len(rows.values)))
            old, new = np.split(np.argsort(np.argsort(lots)) < _KEPT_ROWS, [len(values)])
            values = np.concatenate([values[old], rows.values[new]])
            if rows.user_ids is not None:
                texts = rows.user_ids.filter(new).to_pylist()
                labels = np.concatenate([labels[old], np.array(texts, object)])
            lots = lots[np.append(old, new)]
    return values, labels.tolist()
