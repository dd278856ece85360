"""Any sequence of nights, reruns, backfills, edits and outages leaves a working receiver rightly informed."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import qband_dist as qb
from qband_dist.engine import backfill
from qband_dist.engine.runtime.executor import Executor, quietly
from qband_dist.period import Schedule
from tests.support import servers
from tests.support.jobs import job, write
from tests.support.nights import BAD, CROSSED, GOOD, UNSURE, day_of, table_of

pytestmark = pytest.mark.slow

KINDS = {"good": GOOD, "bad": BAD, "unsure": UNSURE, "crossed": CROSSED, "gone": None}
NIGHTS = st.fixed_dictionaries({key: st.sampled_from([*KINDS, "bad", "good"]) for key in "ab"})


class OnCall(RuleBasedStateMachine):
    @initialize(date_in=st.sampled_from([None, "partition", "path"]), x_step=st.sampled_from([0, 3, 10]))
    def start(self, date_in, x_step):
        """With an `x_step`, x slides from night to night, as time does."""
        self.stack = ExitStack()
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.hook = self.stack.enter_context(servers.webhook())
        self.partitioned, self.x_step, self.today, self.answer = bool(date_in), x_step, -1, 200
        self.output = {
            "path": f"{self.folder}/out/{{date}}" if date_in == "path" else f"{self.folder}/out",
            "partition": {"day": "{date}"} if date_in == "partition" else {},
            "keep": "4d",
        }
        self.check = {"name": "slo", "max": 10}
        self.truth = {}  # by night: what its rows are, and the check that last judged them

    def teardown(self):
        if hasattr(self, "stack"):
            self.stack.close()

    @rule(groups=NIGHTS)
    def next_night(self, groups):
        self.today += 1
        self.run({self.today: groups})

    @precondition(lambda self: self.today >= 0)
    @rule(groups=NIGHTS, back=st.integers(0, 2))
    def rerun_with_late_rows(self, groups, back):
        self.run({max(self.today - back * self.partitioned, 0): groups})

    @precondition(lambda self: self.partitioned)
    @rule(nights=st.lists(NIGHTS, min_size=2, max_size=4), redone=st.integers(0, 2))
    def catch_up(self, nights, redone):
        first = max(self.today + 1 - min(redone, len(nights)), 0)
        self.today = first + len(nights) - 1
        self.run(dict(enumerate(nights, start=first)))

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

    def run(self, nights):
        self.hook.answers = [] if self.answer == 200 else [self.answer] * 1000
        last = max(nights)
        check = dict(self.check)
        if "x_range" in check:  # within the x of every one of these nights
            check["x_range"] = [self.x_step * last + 4, self.x_step * last + 8]
        for number, groups in nights.items():
            rows = {key: KINDS[kind] for key, kind in (groups | {"steady": "good"}).items() if KINDS[kind]}
            slid = {key: each._replace(start=self.x_step * number) for key, each in rows.items()}
            write(table_of(slid), self.folder / "in" / str(day_of(number)) / "0.parquet")
            self.truth[number] = groups, check
        monitor = job(
            f"{self.folder}/in/{{date}}",
            self.folder / "out",
            band={"gammas": 0.5, "kappa": "simple"},
            output=self.output,
            check=check,
            alert={"webhook": self.hook.url},
        )
        if len(nights) == 1:
            qb.run(monitor, date=day_of(last), force=True)
        else:
            with patch.object(backfill, "_is_recent", lambda _: True):
                days = backfill.backfill(
                    qb.Job(**monitor),
                    [Schedule().period(day_of(n)) for n in nights],
                    Executor(),
                    quietly,
                    force=True,
                )
                assert not [outcome for _, outcome in days if isinstance(outcome, Exception)]
        if self.answer == 200:
            self.the_receiver_knows()

    def the_receiver_knows(self):
        held_open = set()
        for entry in (entry for message in self.hook.messages for entry in message["entries"]):
            alert = entry["group"]["g"], entry["check_name"]
            held_open.add(alert) if entry["alert_state"] == "new" else held_open.discard(alert)
        ids = [message["id"] for message in self.hook.messages]
        assert len(ids) == len(set(ids))

        # By the rows themselves,
        groups, check = self.truth[self.today]
        for key, kind in groups.items():
            if kind == "good" or (kind == "bad" and check["max"] == 30):
                assert (key, check["name"]) not in held_open
            elif kind == "bad":
                assert (key, check["name"]) in held_open
        # and by the table, which also knows of breaches that are open but not proven tonight.
        today = str(day_of(self.today))
        partition = dict.fromkeys(self.output["partition"], today)
        checks = qb.read(self.output["path"].replace("{date}", today), partition).checks
        still_open = checks[checks.alert_open]
        assert held_open >= set(zip(still_open.g, still_open.check_name, strict=True))


TestOnCall = OnCall.TestCase
TestOnCall.settings = settings(max_examples=25, stateful_step_count=14)
