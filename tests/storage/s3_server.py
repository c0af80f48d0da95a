"""moto's S3 server on loopback, which can also be told to fail.

POST /_control sets a fault, or with {} clears it, and answers with the traffic since the last such
call. A fault has `path` (a part of it), `method`, `times` and a `status`: see `answer_to`.
"""

import json
import logging
import sys
import threading

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple
from werkzeug.wrappers import Request, Response

CODES = {403: "AccessDenied", 409: "ConditionalRequestConflict", 503: "SlowDown"}
moto, lock = create_backend_app("s3"), threading.Lock()
fault, traffic = {}, {"requests": 0, "bytes": 0}


@Request.application
def serve(request):
    # moto tests a condition and then writes, where S3 does both in one step.
    with lock:
        if request.path == "/_control":
            answer = Response(json.dumps(traffic))
            traffic.update(requests=0, bytes=0)
            fault.clear()
            fault.update(request.json)
            return answer
        answer = answer_to(request)
        traffic["requests"] += 1
        traffic["bytes"] += len(answer.get_data()) * (request.method == "GET")
        return answer


def answer_to(request):
    status = None
    if fault.get("times") and fault["path"] in request.url and fault["method"] == request.method:
        fault["times"] -= 1
        status = fault["status"]
    if status in CODES:
        request.get_data()
        return Response(f"<Error><Code>{CODES[status]}</Code><Message/></Error>", status)
    if status == "unconditional":
        request.environ.pop("HTTP_IF_NONE_MATCH", None)
    answer = Response.from_app(moto, request.environ, buffered=True)
    if status == "cut":
        answer.response = [answer.get_data()[:-1]]
    if status == "lost":  # the write went through, and its answer did not
        return Response("<Error><Code>InternalError</Code></Error>", 500)
    return answer


logging.getLogger("werkzeug").setLevel(logging.ERROR)
run_simple("127.0.0.1", int(sys.argv[1]), serve, threaded=True)
