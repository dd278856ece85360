"""Any sequence of periods, reruns, backfills, edits and outages leaves a working receiver rightly informed."""

import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import qband_dist as qb
from qband_dist.engine import backfill
from qband_dist.engine.runtime.executor import Executor, quietly
from qband_dist.job.templates import with_date
from tests.support import servers
from tests.support.jobs import job, write
from tests.support.nights import BAD, CROSSED, GOOD, UNSURE, Rows, table_of

pytestmark = pytest.mark.slow

MILD = Rows(0, size=2000, raised=1200)  # a breach of the median, of which BAD is clearly worse
KINDS = {"good": GOOD, "bad": BAD, "mild": MILD, "unsure": UNSURE, "crossed": CROSSED, "gone": None}
PERIODS = st.fixed_dictionaries({key: st.sampled_from([*KINDS, "bad", "good", "mild"]) for key in "ab"})
WINDOWS = [None, None, (24, 1), (24, 6), (1, 2), (1, 6)]  # hours of a period, and periods


class OnCall(RuleBasedStateMachine):
    @initialize(
        date_in=st.sampled_from([None, "partition", "path"]),
        x_step=st.sampled_from([0, 3, 10]),
        window=st.sampled_from(WINDOWS),
        kept=st.sampled_from([3, 4]),
    )
    def start(self, date_in, x_step, window, kept):
        """With an `x_step`, x slides from period to period, as time does."""
        self.stack = ExitStack()
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.hook = self.stack.enter_context(servers.webhook())
        self.hours, self.length = window or (24, 1)
        self.window = window and {
            "time": "at",
            "every": f"{self.hours}h",
            "length": f"{self.hours * self.length}h",
        }
        self.partitioned, self.x_step, self.now, self.answer = bool(date_in or window), x_step, -1, 200
        self.output = {
            "path": f"{self.folder}/out/{{date}}" if date_in == "path" else f"{self.folder}/out",
            "partition": {"day": "{date}"} if date_in == "partition" else {},
            "keep": f"{kept * self.hours}h",
        }
        self.check = {"name": "slo", "max": 10}
        self.truth = {}  # by period: what its rows are, and the check that last judged them

    def teardown(self):
        if hasattr(self, "stack"):
            self.stack.close()

    @rule(groups=PERIODS)
    def next_period(self, groups):
        self.now += 1
        self.run({self.now: groups})

    @precondition(lambda self: self.now >= 0)
    @rule(groups=PERIODS, back=st.integers(0, 2))
    def rerun_with_late_rows(self, groups, back):
        self.run({max(self.now - back * self.partitioned, 0): groups})

    @precondition(lambda self: self.partitioned)
    @rule(later=PERIODS, earlier=PERIODS)
    def two_periods_in_the_wrong_order(self, later, earlier):
        self.now += 2
        self.run({self.now: later})
        self.run({self.now - 1: earlier})

    @precondition(lambda self: self.partitioned)
    @rule(periods=st.lists(PERIODS, min_size=2, max_size=4), redone=st.integers(0, 2))
    def catch_up(self, periods, redone):
        first = max(self.now + 1 - min(redone, len(periods)), 0)
        self.now = first + len(periods) - 1
        self.run(dict(enumerate(periods, start=first)))

    @rule(
        edit=st.sampled_from(
            [{"name": "renamed"}, {"max": 30}, {"scope": "overall"}, {"x_range": "narrow"}, {}]
        )
    )
    def edit_the_check(self, edit):
        self.check = {"name": "slo", "max": 10} | edit

    @rule(answer=st.sampled_from([200, 200, 503, 404, 413]))
    def receiver_changes(self, answer):
        self.answer = answer

    def start_of(self, number):
        """Hours begin in the evening, so that they run past midnight."""
        first = datetime(2026, 1, 1, 0 if self.hours == 24 else 21, tzinfo=UTC)
        return first + number * timedelta(hours=self.hours)

    def run(self, periods):
        self.hook.answers = [] if self.answer == 200 else [self.answer] * 1000
        last = max(periods)
        check = dict(self.check)
        if "x_range" in check:  # within the x of the last of these periods
            check["x_range"] = [self.x_step * last + 4, self.x_step * last + 8]
        for number, groups in periods.items():
            rows = {key: KINDS[kind] for key, kind in (groups | {"steady": "good"}).items() if KINDS[kind]}
            table = table_of({key: each._replace(start=self.x_step * number) for key, each in rows.items()})
            start = self.start_of(number)
            table = table.append_column("at", pa.repeat(start, len(table)))
            write(table, self.folder / "in" / str(start.date()) / f"{number}.parquet")
            self.truth[number] = groups, check
        monitor = qb.Job(
            **job(
                f"{self.folder}/in" if self.window else f"{self.folder}/in/{{date}}",
                self.folder / "out",
                window=self.window,
                band={"gammas": 0.5, "kappa": "simple"},
                output=self.output,
                check=check,
                alert={"webhook": self.hook.url},
            )
        )
        if len(periods) == 1:
            qb.run(monitor, date=self.start_of(last), force=True)
        else:
            named = [monitor.schedule.period(self.start_of(number)) for number in periods]
            with patch.object(backfill, "_is_recent", lambda _: True):
                done = backfill.backfill(monitor, named, Executor(), quietly, force=True)
                assert not [outcome for _, outcome in done if isinstance(outcome, Exception)]
        if self.answer == 200:
            self.the_receiver_knows(monitor)

    def the_receiver_knows(self, monitor):
        held_open = {}  # the last that it heard of each
        for entry in (entry for message in self.hook.messages for entry in message["entries"]):
            held_open[entry["group"]["g"], entry["check_name"]] = entry
        held_open = {alert: entry for alert, entry in held_open.items() if entry["alert_state"] == "new"}
        ids = [message["id"] for message in self.hook.messages]
        assert len(ids) == len(set(ids))

        # By the rows themselves,
        groups, check = self.truth[self.now]
        earlier = [
            self.truth[number][0] for number in self.truth if self.now - self.length < number < self.now
        ]
        for key, kind in groups.items():
            heard = held_open.get((key, check["name"]))
            is_healthy = {kind, *(each[key] for each in earlier)} == {"good"}
            if is_healthy or (kind == "bad" and check["max"] == 30):
                assert heard is None
            elif kind == "mild" and check["max"] == 10:
                assert heard
            elif kind == "bad":  # an outage is told, unless an open alert has told as much
                assert heard
                assert heard["share_beyond"] > 0.9
        # and by the table, which also knows of breaches that are open but not proven now.
        period = monitor.schedule.period(self.start_of(self.now))
        partition = {key: with_date(value, period) for key, value in monitor.output.partition.items()}
        checks = qb.read(with_date(monitor.output.path, period), partition).checks
        still_open = checks[checks.alert_open]
        assert held_open.keys() >= set(zip(still_open.g, still_open.check_name, strict=True))


TestOnCall = OnCall.TestCase
TestOnCall.settings = settings(max_examples=15, stateful_step_count=14)
