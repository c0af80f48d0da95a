"""The Flex Template's program: turns its parameters into an `ldp-kmeans` command.

Dataflow passes each parameter as --name=value, among Beam's options. One of those is
--template_location, with which the command exits as soon as the job graph is written.
"""

import json
import os
import sys
from pathlib import Path

from ldp_kmeans.cli.main import main


def command_line(arguments: list[str]) -> list[str]:
    metadata = json.loads(Path(__file__).with_name("metadata.json").read_text())
    ours = {f"--{parameter['name']}" for parameter in metadata["parameters"]}
    given, beam = {}, []
    for argument in arguments:
        flag, _, value = argument.partition("=")
        if flag not in ours:
            beam.append(argument)
        elif value:  # the console sends a field that was left blank
            given[flag.replace("_", "-")] = value
    command = given.pop("--command", "nightly")
    table = [given.pop("--input")] if "--input" in given else []
    redo = ["--redo"] * (given.pop("--redo", None) == "true")
    workers = [
        f"--sdk_container_image={os.environ['LDP_KMEANS_WORKER_IMAGE']}",
        "--sdk_location=container",
    ]
    return [command, *table, *map("=".join, given.items()), *redo, *workers, *beam]


if __name__ == "__main__":
    sys.exit(main(command_line(sys.argv[1:])))
