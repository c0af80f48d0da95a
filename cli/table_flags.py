"""The flags that say how to read INPUT. Nothing here imports NumPy."""

import argparse


def add_input(parser: argparse.ArgumentParser, user_id_help: str | None = None) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="Parquet, Avro, CSV, JSON Lines or .npy: a file, glob or folder",
    )
    group = parser.add_argument_group("reading INPUT (all detected unless given)")
    group.add_argument(
        "--user-id",
        metavar="COLUMN",
        help=user_id_help
        or "a user's rows become one point, their mean; without it each row is a user",
    )
    group.add_argument("--format", help="parquet, avro, csv, tsv, jsonl or npy")
    group.add_argument("--encoding", help="of a text file, such as utf-8 or cp1252")
    group.add_argument("--delimiter", help="a punctuation mark, 'tab' or 'space'")
    group.add_argument("--decimal", help="the decimal mark: '.' or ','")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns"
    )
