"""`python -m ldp_kmeans.cli.tethered COMMAND ...`: a command that ends when its parent does.

The parent holds the other end of standard input, which closes however the parent dies.
"""

import os
import signal
import sys
import threading
import time

from ldp_kmeans.cli.main import main
from ldp_kmeans.server.collector.job import STOP_SECONDS


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    # The parent's pipes may have no reader now, and being stopped is no error to tell of.
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_SECONDS)
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.exit(main())
