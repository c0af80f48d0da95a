"""The MODEL_DIR and INPUT that `predict` and `score` share."""

import argparse
from typing import TYPE_CHECKING

from ldp_kmeans.cli import table_flags
from ldp_kmeans.mechanisms.errors import InputError

if TYPE_CHECKING:
    from ldp_kmeans.protocols.model import Model
    from ldp_kmeans.tables import Table


def add_arguments(parser: argparse.ArgumentParser, user_id_help: str) -> None:
    parser.add_argument("model", metavar="MODEL_DIR", help="a result folder, or its model.avro")
    table_flags.add_input(parser, user_id_help)


def model_and_table(arguments: argparse.Namespace) -> tuple["Model", "Table"]:
    from ldp_kmeans.cli.table_inputs import table_of
    from ldp_kmeans.server.results import load_model

    model = load_model(arguments.model)
    table = table_of(arguments, model.domain.columns)
    if lists := set(model.domain.columns) - set(table.columns):
        raise InputError(
            f"{arguments.input}: column {min(lists)!r} holds lists, but the model has one number"
        )
    return model, table
