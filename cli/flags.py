"""Flags that several commands share. Nothing here imports NumPy."""

import argparse


def path(text: str) -> str:
    """An unset shell variable must not come to mean the working directory."""
    if not text:
        raise argparse.ArgumentTypeError("needs a folder")
    return text


def add_request(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--k", type=int, required=True, help="the number of centres")
    parser.add_argument(
        "--epsilon",
        type=float,
        required=True,
        metavar="E",
        help="each user's privacy loss: 1 is strict, 4 is loose",
    )


def add_rounds(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--rounds", type=int, metavar="R", help="the most rounds that adaptive may take"
    )


def add_settings(parser: argparse.ArgumentParser, *, users_required: bool = False) -> None:
    group = parser.add_argument_group("what to find")
    add_request(group)
    group.add_argument("--objective", choices=("means", "median"), default="means")
    group.add_argument(
        "--users",
        type=int,
        required=users_required,
        metavar="N",
        help="about how many users there are" + ("" if users_required else "; saves counting them"),
    )

    group = parser.add_argument_group("where points may lie (give --bounds or --radius)")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--bounds",
        metavar="FILE",
        help='JSON, {"column": [low, high], ...}; also picks the columns',
    )
    either.add_argument(
        "--radius",
        type=float,
        metavar="R",
        help="a ball about the origin, over the numeric columns",
    )
    group.add_argument("--columns", metavar="A,B", help="use only these columns")
    group.add_argument(
        "--scale",
        choices=("raw", "bounds"),
        default="raw",
        help="distances in raw units (default), or with every column given the same range",
    )

    group = parser.add_argument_group("how to find it")
    group.add_argument(
        "--protocol",
        choices=("adaptive", "weighted-centers", "one-round"),
        default="adaptive",
        help="adaptive (default) is the most accurate; weighted-centers is the paper's",
    )
    add_rounds(group)
    group.add_argument(
        "--init",
        metavar="PATH",
        help="start from a result folder, a model.avro, or a table of public centres",
    )
    group.add_argument(
        "--refine", type=int, default=0, metavar="N", help="settling rounds after weighted-centers"
    )
    group.add_argument(
        "--accounting",
        choices=("cohorts", "composed"),
        default="cohorts",
        help="one report a user (default), or the paper's divided budget, which needs --delta",
    )
    group.add_argument("--delta", type=float, default=0.0, metavar="D", help="for composed")
    group.add_argument(
        "--seed", type=int, metavar="N", help="repeatable noise for experiments: NOT PRIVATE"
    )


def add_beam(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group(
        "Beam",
        "Beam's own options pass through: those of a runner, and those of a filesystem.",
    )
    parser.set_defaults(beam_arguments=[])


def add_kafka(parser: argparse.ArgumentParser, purpose: str) -> None:
    group = parser.add_argument_group("Kafka", purpose)
    group.add_argument("--kafka", metavar="HOST:PORT", help="the bootstrap servers")
    group.add_argument("--topic", metavar="NAME")
    group.add_argument(
        "--kafka-config", metavar="FILE", help="librdkafka settings, one KEY=VALUE on each line"
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", type=path, help="the run directory, on any Beam filesystem"
    )
    add_beam(parser)
