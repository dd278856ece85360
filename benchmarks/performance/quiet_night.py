"""What receivers cost in a night that has nothing to tell them."""

import shutil
import time
from functools import partial

import numpy as np

import qband_dist as qb
from tests.support.servers import webhook

from ..page import Section, span, text
from .common import Ratio, in_turns, job_on, lake, ratios

TITLE = "A night without news"
ALERTS, ROUNDS = 50_000, 5


def nights(**alert):
    """A job whose segments all breach, and a way to time its next night."""
    job = job_on(lake(rows=40 * ALERTS, groups=ALERTS, sizes="even")) | {"cluster": {"workers": 0}} | alert
    job |= {"band": {"gammas": 0.5}, "check": {"name": "median", "max": 1}}
    job["input"]["x"], job["output"]["partition"] = None, {"day": "{date}"}
    days = iter(np.datetime64("2026-01-01") + np.arange(ROUNDS + 1))
    qb.run(job, date=str(next(days)))
    return job["output"]["path"], partial(cpu_seconds, job, days)


def cpu_seconds(job, days):
    start = time.process_time()
    summary = qb.run(job, date=str(next(days))).summary
    assert summary["alert_states"] == {"ongoing": ALERTS} and not summary["alerts_sent"]
    return time.process_time() - start


def section():
    with webhook() as hook:
        both = {"webhook": hook.url, "notify": [hook.url.replace("http", "json")]}
        (told, with_receivers), (untold, without) = nights(alert=both), nights()
        took = in_turns({"with": with_receivers, "without": without}, ROUNDS)
    for out in (told, untold):
        shutil.rmtree(out)
    more = took["with"] - took["without"]
    about = f"""Each of {ALERTS:,} segments has a breach that the receivers have heard of. They are a webhook and one of
    Apprise's services. Seconds are CPU time with `workers = 0`, in {ROUNDS} turns. Alertmanager costs more, since it is
    sent every open alert in every run."""
    return Section(
        f"With {ALERTS:,} open alerts, two receivers add {np.median(more):.1f} s ({span(more, '.1f')}).",
        [text(about), ratios([Ratio("two receivers", "none", took["with"], took["without"])])],
    )
