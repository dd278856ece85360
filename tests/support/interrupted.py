"""A client that is stopped at a scripted point: python -m tests.support.interrupted JOB POINT ACTION

POINT is a stage, for the moment its first task is done, or "copy:N" or "delete:N" for the moment before
that storage request of publishing. ACTION is "die", or "wait" to print a line and wait for one.
"""

import os
import signal
import sys
from collections import Counter

from qband_dist.cli import main, progress
from qband_dist.storage.store import Store

job_file, point, action, *flags = sys.argv[1:]
requests, reached = Counter(), []


def reach(here):
    if here == point and not reached:
        reached.append(here)
        if action == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        print("waiting", flush=True)
        sys.stdin.readline()


def watched(verb, request):
    def counted(*arguments):
        requests[verb] += 1
        reach(f"{verb}:{requests[verb]}")
        return request(*arguments)

    return counted


Store.copy, Store.delete = watched("copy", Store.copy), watched("delete", Store.delete)
progress._Lines.__call__ = lambda _, stage, done, total: reach(stage if done or stage == "publish" else "")
main(["run", job_file, *flags])
