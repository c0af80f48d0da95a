"""Flink's REST API and a job server, on loopback. tests/cluster has the real ones."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import grpc
from apache_beam.portability.api import beam_job_api_pb2 as messages
from apache_beam.portability.api import beam_job_api_pb2_grpc as services


@contextmanager
def flink(version="2.1.3", slots=4, free=None, config=None):
    """Yields the address, and the answers by path, which also collect what was cancelled."""
    answers = {
        "config": {"flink-version": version},
        "overview": {"slots-total": slots, "slots-available": slots if free is None else free},
        "jobmanager/config": [{"key": k, "value": v} for k, v in (config or {}).items()],
        "jobs/overview": {"jobs": []},
        "cancelled": [],
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(answers[self.path.removeprefix("/v1/")])

        def do_PATCH(self):
            answers["cancelled"].append(self.path.removeprefix("/v1/jobs/"))
            self.answer({})

        def answer(self, body):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", answers
        finally:
            server.shutdown()


@contextmanager
def job_server(**options):
    """Yields the address of one that describes the `options`, by name and type, and runs no job."""

    class Service(services.JobServiceServicer):
        def DescribePipelineOptions(self, request, context):
            described = [{"name": name, "type": kind} for name, kind in options.items()]
            return messages.DescribePipelineOptionsResponse(options=described)

        def Prepare(self, request, context):
            context.abort(grpc.StatusCode.INTERNAL, "java.io.InvalidClassException: another Flink")

    server = grpc.server(ThreadPoolExecutor(1))
    services.add_JobServiceServicer_to_server(Service(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(None)
