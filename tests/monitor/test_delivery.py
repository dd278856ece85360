"""What receivers are told, on loopback."""

import json
import select
import socket
import threading
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from email.utils import formatdate

import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.engine import backfill
from qband_dist.engine.runtime.executor import Executor, quietly
from qband_dist.monitor.delivery import announcer, attempts
from qband_dist.period import Schedule
from tests.support import servers
from tests.support.jobs import job, write
from tests.support.nights import BAD, CHECK, CROSSED, GOOD, UNSURE, Rows, day_of, state, table_of, told


@pytest.mark.slow
def test_one_message_for_a_run_with_news(night, hook):
    keys = ["<!channel> & \x1b[31m", *(f"key {k}" for k in range(24))]
    alert = {"webhook": hook.url}
    for number, level in enumerate([GOOD, BAD, BAD, GOOD]):
        night(number, dict.fromkeys(keys[: 25 if number < 3 else 1], level), alert=alert)
    night(3, {}, force=False, alert=alert)
    first, second = hook.messages
    assert (first["date"], first["new"], len(first["entries"]), first["more"]) == ("2026-01-02", 25, 20, 5)
    assert "and 15 more" in first["text"]
    assert "g=&lt;!channel&gt; &amp; \\x1b[31m" in second["text"]
    entry = {
        "group": {"g": keys[0]},
        "check_name": "slo",
        "verdict": "pass",
        "alert_state": "resolved",
        "x_from": 0,
        "x_to": 9,
    }
    assert second["entries"][0].items() >= entry.items()


@pytest.mark.slow
def test_delivery_is_retried(night, hook):
    hook.answers = [500, 429, "hang"]
    assert (
        night(0, {"a": BAD}, alert={"webhook": hook.url, "timeout": 1}).summary["alerts_sent"]
        == len(hook.messages)
        == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("answers", [[503] * 4, [404], [302]], ids=str)
def test_a_failed_delivery_is_made_by_the_next_run(tmp_path, night, hook, answers):
    hook.answers = list(answers)
    result = night(0, {"a": BAD}, alert={"webhook": hook.url})
    assert (state(result), result.summary["alerts_waiting"], hook.messages) == ("breach new", 1, [])
    assert f"status {answers[0]}" in result.summary["warnings"][-1]
    stored = b"".join(file.read_bytes() for file in (tmp_path / "out").rglob("*.json")).decode()
    assert "S3CRET" not in stored + json.dumps(result.summary)
    for number in (1, 2):
        night(number, {"a": BAD}, alert={"webhook": hook.url})
    assert [message["date"] for message in hook.messages] == ["2026-01-01"]


def test_an_entry_can_be_acted_on_by_itself(tmp_path, hook):
    rows = pa.table({"model": ["a/b"] * 3476, "y": np.where(np.arange(3476) < 1842, 290.0, 50)})
    alert = {"webhook": hook.url, "link": "https://reports.example/{date}.html"}
    settings = {
        "input": {"x": None, "by": "model"},
        "band": {"gammas": 0.95},
        "check": {"name": "slo", "max": 90},
    }
    qb.run(
        job(write(rows, tmp_path / "in.parquet"), tmp_path / "out", alert=alert, **settings),
        date="2026-03-02",
    )
    (entry,) = hook.messages[0]["entries"]
    assert (
        entry["text"]
        == "model=a/b: p95 is at least 290, limit 90; 53% of 3,476 rows are over; since 2026-03-02"
    )
    assert entry["link"] == "https://reports.example/2026-03-02.html#group/model=a%2Fb"
    assert f"{entry['text']} (slo) {entry['link']}" in hook.messages[0]["text"]


@pytest.mark.parametrize(
    ("y", "check", "words"),
    [
        (1234.5678, {"max": 90}, "is at least 1234, limit 90"),
        (90.00012, {"max": 90}, "is at least 90.0001, limit 90"),
        (0.123456, {"min": 1}, "is at most 0.1235, limit 1; 100% of 50 rows are under"),
        (np.inf, {"max": 90}, "is beyond any limit, since too many rows are time-outs"),
        (99.5, {"max": [[0, 90], [2, 100]]}, "is at least 4.5 over its limit"),
    ],
)
def test_an_entry_claims_no_more_than_is_proven(tmp_path, hook, y, check, words):
    source = write(pa.table({"g": ["a"] * 50, "x": [1] * 50, "y": [y] * 50}), tmp_path / "in.parquet")
    settings = {"band": {"gammas": 0.5}, "check": {"name": "c", **check}, "alert": {"webhook": hook.url}}
    qb.run(job(source, tmp_path / "out", **settings))
    assert words in hook.messages[0]["text"]


@pytest.mark.slow
def test_each_listed_kind_is_told(daily, hook):
    alert = {"webhook": hook.url, "on": ["breach", "blind", "no-data"]}
    for number, rows in enumerate([GOOD, CROSSED, BAD, None, GOOD]):
        daily(number, {"a": rows} if rows else {}, alert=alert)
    assert [sorted(entries) for entries in told(hook)] == [
        ["new a blind"],
        ["new a breach", "resolved a blind"],
        ["new a no-data"],
        ["resolved a breach", "resolved a no-data"],
    ]


@pytest.mark.slow
def test_a_rerun_that_withdraws_a_breach_resolves_it(night, hook):
    for number, groups in [(0, {"a": GOOD}), (1, {"a": BAD, "b": BAD}), (1, {"a": UNSURE}), (2, {"a": GOOD})]:
        night(number, groups, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach", "new b breach"], ["resolved a breach", "resolved b breach"]]


def test_late_rows_of_an_older_day_are_told_once(daily, hook):
    for number, rows in [(0, GOOD), (1, GOOD), (0, BAD), (0, BAD)]:
        daily(number, {"a": rows}, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"], ["resolved a breach"]]


def by_day(tmp_path, hook, nights):
    """A job whose input has a folder for each of these nights."""
    for number, groups in nights.items():
        write(table_of(groups), tmp_path / "in" / str(day_of(number)) / "0.parquet")
    sections = {"band": {"gammas": 0.5}, "check": CHECK, "alert": {"webhook": hook.url}}
    return qb.Job(
        **job(
            f"{tmp_path}/in/{{date}}", tmp_path / "out", output={"partition": {"day": "{date}"}}, **sections
        )
    )


@pytest.mark.parametrize("last_day_fails", [False, True])
def test_a_backfill_tells_what_opened_on_its_quiet_days(tmp_path, hook, monkeypatch, last_day_fails):
    nights = {0: {"a": BAD, "b": BAD}, 1: {"a": BAD, "b": GOOD}} | (
        {} if last_day_fails else {2: {"a": UNSURE}}
    )
    monkeypatch.setattr(backfill, "_is_recent", lambda _: True)
    periods = Schedule().range(f"{day_of(0)}..{day_of(2)}")
    list(backfill.backfill(by_day(tmp_path, hook, nights), periods, Executor(), quietly, force=False))
    assert hook.messages[0]["entries"][0]["since"] == "2026-01-01"
    assert told(hook) == [["new a breach"]]


def test_days_side_by_side_send_each_message_once(tmp_path, hook):
    nightly = by_day(tmp_path, hook, {0: {"a": BAD}, 1: {"b": BAD}})
    together = threading.Barrier(2)

    def run(number):
        def progress(stage, done, _total):
            if (stage, done) == ("publish", 0):
                together.wait(60)

        qb.run(nightly, date=day_of(number), progress=progress)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, range(2)))
    assert sorted(told(hook)) == [["new a breach"], ["new b breach"]]


def test_a_run_that_dies_after_its_commit_loses_no_breach(night, hook, monkeypatch):
    def die(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(announcer.Announcer, "announce", die)
        night(0, {"a": BAD}, alert={"webhook": hook.url})
    night(1, {"a": GOOD}, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"], ["resolved a breach"]]


def test_the_claim_of_a_sender_that_died_lapses(tmp_path, daily, hook):
    daily(0, {"a": GOOD}, alert={"webhook": hook.url})
    (mailbox,) = (tmp_path / "out/_qband/alerts").glob("*/webhook")
    (mailbox / "sender.json").write_text(json.dumps({"format_version": 2, "seconds": 0.5, "until": 9e9}))
    assert daily(1, {"a": BAD}, alert={"webhook": hook.url}).summary["alerts_sent"] == 1


def test_a_refused_message_is_set_aside_and_told_again_apart(tmp_path, daily, hook):
    hook.answers = [413]
    summary = daily(0, {"a": BAD}, alert={"webhook": hook.url}).summary
    assert (summary["alerts_refused"], summary["alerts_waiting"]) == (1, 0)
    (aside,) = (tmp_path / "out").rglob("refused/*.json")
    assert str(aside) in summary["warnings"][-1]
    assert json.loads(aside.read_text())["message"]["new"] == 1
    daily(1, {"a": BAD, "b": BAD}, alert={"webhook": hook.url})
    assert told(hook) == [["new b breach"], ["new a breach"]]


def test_a_message_that_keeps_failing_holds_up_no_other(daily, hook):
    for number, groups in enumerate([{"a": BAD}, {"a": BAD}, {"a": BAD, "b": BAD}]):
        hook.answers = [500] * 4
        summary = daily(number, groups, alert={"webhook": hook.url}).summary
    assert (told(hook), summary["alerts_refused"], summary["alerts_waiting"]) == ([["new b breach"]], 1, 0)


@pytest.mark.slow
def test_long_keys_make_no_large_message(daily, hook):
    daily(0, {f"{k}" + "k" * 20_000: BAD for k in range(20)}, alert={"webhook": hook.url})
    assert hook.messages[0]["new"] == 20
    assert len(json.dumps(hook.messages[0])) < 40_000


@pytest.mark.parametrize(
    "output",
    [
        lambda folder, _: {"path": f"{folder}/{{date}}"},
        lambda _, number: {"partition": {"run": f"id-{number}"}},
    ],
    ids=["dated path", "a series for each run"],
)
def test_the_next_run_sends_what_waits_wherever_it_writes(tmp_path, daily, hook, output):
    hook.answers, waiting = [404, 404], []
    for number in range(3):
        groups = {"a": UNSURE if number else BAD}
        result = daily(number, groups, alert={"webhook": hook.url}, output=output(tmp_path / "dated", number))
        waiting.append(result.summary["alerts_waiting"])
    assert (waiting, told(hook)) == ([1, 1, 0], [["new a breach"]])


@pytest.mark.slow
def test_an_answer_that_trickles_neither_holds_the_run_nor_gets_a_retry_beside_it(daily):
    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def trickle():
            with server.accept()[0] as connection, suppress(OSError):
                connection.sendall(b"HTTP/1.1 200 OK\r\nX-Wait: ")
                while not done.wait(0.1):
                    connection.sendall(b".")

        threading.Thread(target=trickle, daemon=True).start()
        alert = {"webhook": f"http://127.0.0.1:{server.getsockname()[1]}/", "timeout": 0.3}
        summary = daily(0, {"a": BAD}, alert=alert).summary
        done.set()
        assert not select.select([server], [], [], 0)[0], "a second connection waits"
    assert "no whole answer within 0.9 s" in summary["warnings"][-1]


def test_a_breach_whose_start_and_end_were_both_refused_is_told_when_it_returns(daily, hook, monkeypatch):
    monkeypatch.setattr(attempts, "ATTEMPTS", 1)
    for rows, answers in ((BAD, [503]), (GOOD, [413, 413]), (BAD, [])):
        hook.answers = answers
        daily(0, {"a": rows}, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"]]


@pytest.mark.slow
@pytest.mark.parametrize("as_date", [False, True])
def test_no_retry_comes_before_the_time_that_the_receiver_names(hook, as_date):
    not_before = int(time.time()) + 2 if as_date else time.time() + 1
    hook.answers, hook.retry_after = [429], formatdate(not_before, usegmt=True) if as_date else "1"
    assert attempts.post(hook.url, {}, timeout=5, hold_on=lambda _: None) is None
    assert hook.requests[1].at >= not_before


def test_a_long_pause_leaves_the_message_to_the_next_run(daily, hook):
    hook.answers, hook.retry_after = [503], "3600"
    summary = daily(0, {"a": BAD}, alert={"webhook": hook.url}).summary
    assert (len(hook.requests), summary["alerts_waiting"]) == (1, 1)
    assert "asked for a pause of 3,600 s" in summary["warnings"][-1]


def test_credentials_in_the_url_are_basic_authentication(tmp_path, daily, hook):
    summary = daily(
        0, {"a": BAD}, alert={"webhook": hook.url.replace("://", "://team:p%40ss%2FW0RD@")}
    ).summary
    assert hook.requests[0].headers["Authorization"] == f"Basic {b64encode(b'team:p@ss/W0RD').decode()}"
    assert "W0RD" not in "".join(file.read_text() for file in tmp_path.rglob("*.json")) + json.dumps(summary)


def test_a_password_that_would_pass_for_a_port_is_refused(tmp_path):
    with pytest.raises(qb.JobError, match="%2F") as refusal:
        qb.Job(
            **job(
                "in",
                "out",
                band={"gammas": 0.5},
                check=CHECK,
                alert={"webhook": "https://team:pa/ssW0RD@host/"},
            )
        )
    assert "W0RD" not in str(refusal.value)


def test_a_webhook_in_the_place_of_another_hears_what_is_open_and_what_has_ended(daily, hook):
    with servers.webhook() as trial:
        daily(0, {"a": BAD, "b": BAD}, alert={"webhook": trial.url})
    for number in (1, 2):
        daily(number, {"a": BAD, "b": GOOD}, alert={"webhook": hook.url})
    assert hook.messages[0]["entries"][0]["since"] == "2026-01-01"
    assert told(hook) == [["new a breach", "resolved b breach"]]


def test_a_corrected_webhook_hears_each_open_alert_once(daily, hook):
    daily(0, {"a": BAD}, alert={"webhook": hook.url + "-old"})
    hook.answers, hook.messages[:] = [404], []
    daily(1, {"a": BAD, "b": BAD}, alert={"webhook": hook.url + "-old"})
    daily(2, {"a": BAD, "b": BAD}, alert={"webhook": hook.url})
    assert told(hook) == [["new b breach"], ["new a breach"]]


def test_what_a_new_webhook_refuses_is_told_to_it_again(daily, hook):
    daily(0, {"a": BAD}, alert={"webhook": hook.url + "-old"})
    hook.answers, hook.messages[:] = [400], []
    for number in (1, 2):
        daily(number, {"a": BAD}, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"]]


@pytest.mark.slow
def test_entries_of_every_kind_come_busiest_first(daily, hook):
    sizes = {"a": 100, "b": 900, "c": 300}
    watching = {"alert": {"webhook": hook.url, "on": ["up", "no-data"]}, "baseline": {}}
    daily(0, {key: Rows(0, size) for key, size in sizes.items()}, **watching)
    daily(
        1, {key: Rows(1000 / size + 3, size) for key, size in sizes.items()}, **watching
    )  # the smallest moves most
    daily(2, {}, **watching)
    daily(3, {key: Rows(0, size) for key, size in sizes.items()}, **watching)
    assert told(hook) == [
        [f"{state} {key} {kind}" for key in "bca"]
        for state, kind in (("new", "up"), ("new", "no-data"), ("resolved", "no-data"))
    ]
