"""Calling the TypeScript client from Python."""

import json
import math
import subprocess
from contextlib import contextmanager
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
NODE = ["node", "--import", "tsx"]


@contextmanager
def driver(*, package=PACKAGE, seed=""):
    """Yields a function that has driver.ts take one of its steps."""
    command = [*NODE, package / "test/python/driver.ts", seed]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=PACKAGE, **pipes) as process:

        def call(step, document, ticket, point, number):
            request = {
                "step": step,
                "parameters": document.decode(),
                "ticket": f"{ticket:016x}",
                "point": [float(value) if math.isfinite(value) else None for value in point],
                "number": number,
            }
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call
