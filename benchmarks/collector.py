"""The collector's rate beside an empty handler's, for collector.md: `make bench-collector`.

It needs Linux, whose /proc gives the servers' CPU time and memory.
"""

import os
import re
import secrets
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from benchmarks.cases import unit_ball
from benchmarks.collector_load import SERVE, Server, post, request, started, valid_reports
from benchmarks.harness import WORK, machine, markdown, publish
from ldp_kmeans import Settings
from ldp_kmeans.schemas.passes import Pass
from ldp_kmeans.schemas.reports import encode_each
from ldp_kmeans.server.collector import service
from ldp_kmeans.server.collector.passes import issue_pass
from ldp_kmeans.server.run_directory import RunDirectory

CONNECTIONS, REQUESTS, TURNS = 256, 30_000, 7
EMPTY, COLLECTOR, WITH_PASSES = (
    "an empty handler",
    "the collector",
    "the collector, with HS256 passes",
)
LEAST_PART = 0.5  # of the empty handler's rate


def serve_nothing() -> None:
    """The same Starlette and uvicorn, without the collector's limits on connections."""

    async def nothing(request: Request) -> Response:
        return Response(status_code=204)

    app = Starlette(routes=[Route("/v1/reports", nothing, methods=["POST"])])
    with service.listen("127.0.0.1", 0) as listener:
        print(f":{listener.getsockname()[1]}", flush=True)
        service.server_for(app, "httptools").run([listener])


def cpu_seconds(server: Server) -> float:
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(server: Server) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def turn(server: Server, requests: list[bytes]) -> tuple[float, float]:
    """Requests a second, and the server's CPU time for each."""
    before, load = cpu_seconds(server), post(server.port, requests, CONNECTIONS, 120)
    if len(load.acknowledged) != len(requests):
        raise SystemExit(f"not every report was acknowledged: {load.statuses}")
    return len(requests) / load.seconds, (cpu_seconds(server) - before) / len(requests)


def measure(folder: Path) -> dict[str, tuple[np.ndarray, float]]:
    """For each server, its turns and its peak memory. The servers take turns, under one load."""
    settings = Settings(domain=unit_ball(10), k=8, epsilon=4, users=10**7, protocol="one-round")
    runs = [RunDirectory.create(str(folder / name), settings) for name in ("open", "passes")]
    (key := folder / "key").write_text(secret := secrets.token_hex(32))
    plain = [*map(request, encode_each(valid_reports(runs[0], REQUESTS)))]
    tokens = [issue_pass(secret, runs[1].run, account) for account in range(REQUESTS)]
    admitted = valid_reports(runs[1], REQUESTS)
    admitted["ticket"] = [Pass.unverified(token).ticket for token in tokens]
    flags = ("--port", 0, "--no-job")
    setups = {
        EMPTY: ((sys.executable, "-m", "benchmarks.collector", "empty"), plain),
        COLLECTOR: ((*SERVE, runs[0].path, *flags), plain),
        WITH_PASSES: (
            (*SERVE, runs[1].path, *flags, "--pass-key", key),
            [*map(request, encode_each(admitted), tokens)],
        ),
    }
    with ExitStack() as stack:
        loads = [(stack.enter_context(started(*words)), sent) for words, sent in setups.values()]
        turns = np.array([[turn(*load) for load in loads] for _ in range(TURNS)])
        peaks = [peak_megabytes(server) for server, _ in loads]
    return dict(zip(setups, zip(turns.swapaxes(0, 1), peaks)))


def main() -> None:
    folder = WORK / "collector"
    shutil.rmtree(folder, ignore_errors=True)
    measured = measure(folder)
    shutil.rmtree(folder)
    parts = {name: turns[:, 0] / measured[EMPTY][0][:, 0] for name, (turns, _) in measured.items()}
    rows = [
        [
            name,
            f"{round(np.median(turns[:, 0]), -2):,.0f}",
            f"{np.median(parts[name]):.2f} ({parts[name].min():.2f} to {parts[name].max():.2f})",
            f"{np.median(turns[:, 1]) * 1e6:.0f} µs",
            f"{peak:.0f} MB",
        ]
        for name, (turns, peak) in measured.items()
    ]
    header = ["server", "reports a second", "over the empty handler", "CPU for each", "memory"]
    publish("collector.md", "rate", f"{markdown(header, rows)}\n\n{machine()}")
    if np.median(parts[COLLECTOR]) < LEAST_PART:
        raise SystemExit("the collector takes fewer than half the reports of an empty handler")


if __name__ == "__main__":
    serve_nothing() if sys.argv[1:] == ["empty"] else main()
