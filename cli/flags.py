"""Flags that several commands share. Nothing here imports NumPy."""

import argparse

from ldp_kmeans.mechanisms.errors import InputError


def path(text: str) -> str:
    """An unset shell variable must not come to mean the working directory."""
    if not text:
        raise argparse.ArgumentTypeError("needs a folder")
    return text


def add_request(parser: argparse._ActionsContainer, *, for_devices: bool = False) -> None:
    parser.add_argument("--k", type=int, required=True, help="the number of centres")
    parser.add_argument(
        "--epsilon",
        type=float,
        metavar="E",
        help="the local privacy loss of each user's report: 1 is strict, 4 is loose",
    )
    central_flags = {
        ("--central-epsilon", "E"): "the most that the results may reveal; picks the largest "
        "local epsilon that keeps to it, up to --epsilon if that is given too",
        ("--central-delta", "D"): "of the central guarantee (default: well below 1 / users)",
    }
    for (name, metavar), purpose in central_flags.items():
        shown = argparse.SUPPRESS if for_devices else purpose
        parser.add_argument(name, type=float, metavar=metavar, help=shown)
    parser.set_defaults(for_devices=for_devices)


def check_epsilons(arguments: argparse.Namespace) -> None:
    """What argparse cannot say of the flags of `add_request`."""
    if arguments.for_devices and (arguments.central_epsilon, arguments.central_delta) != (
        None,
        None,
    ):
        raise InputError(
            "a run with real devices has no central guarantee, because the server sees who "
            "answers each round; give --epsilon alone"
        )
    if arguments.epsilon is None and arguments.central_epsilon is None:
        wanted = "--epsilon" if arguments.for_devices else "--epsilon or --central-epsilon"
        raise InputError(f"the following arguments are required: {wanted}")


def add_rounds(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--rounds", type=int, metavar="R", help="the most rounds that adaptive may take"
    )


def add_settings(parser: argparse.ArgumentParser, *, users_required: bool = False) -> None:
    group = parser.add_argument_group("what to find")
    add_request(group, for_devices=users_required)
    group.add_argument("--objective", choices=("means", "median"), default="means")
    group.add_argument(
        "--users",
        type=int,
        required=users_required,
        metavar="N",
        help="about how many users there are" + ("" if users_required else "; saves counting them"),
    )

    group = parser.add_argument_group(
        "where points may lie (give --bounds, --radius or --metric cosine)"
    )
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
    group.add_argument(
        "--metric",
        choices=("euclidean", "cosine"),
        default="euclidean",
        help="cosine scales each point to length 1, and needs no bounds",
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
        "--public",
        metavar="FILE",
        help="a public table like the users', for starting centres and the directions to measure",
    )
    group.add_argument(
        "--public-label",
        metavar="COLUMN",
        help="describe each cluster by this column of its nearest public rows",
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
