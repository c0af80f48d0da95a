"""Writes made-up tables to learn with: the ones that the manual's examples read."""

import argparse
import datetime

from ldp_kmeans.cli import flags, terminal
from ldp_kmeans.mechanisms.errors import InputError

EXAMPLES = """\
example:
  ldp-kmeans sample .

files:
  visits.parquet             100,000 devices near eight cities, a row each
  visits/DATE/part.parquet   their visits on each of the last three days, one or two rows each
  bounds.json                the public limits of latitude and longitude
  messages.parquet           20,000 embeddings on four topics
  public-messages.parquet    400 more, each with a text"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=flags.path, help="where to write them")


def run(arguments: argparse.Namespace) -> None:
    from ldp_kmeans import storage
    from ldp_kmeans.cli.sample_tables import sample_files

    today = datetime.datetime.now(datetime.UTC).date()
    files = {storage.join(arguments.folder, name): content for name, content in sample_files(today)}
    for path, content in files.items():
        if storage.exists(path) and storage.read(path) != content:
            raise InputError(f"{path} is there already; choose an empty folder")
    for path, content in files.items():
        storage.write(path, content)
        print(terminal.printable(path))
