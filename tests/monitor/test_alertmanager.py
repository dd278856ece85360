"""`alert.alertmanager` against the real server."""

import json
import shutil
import urllib.request
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.monitor.delivery import alertmanager, attempts
from tests.support import servers
from tests.support.jobs import job, write
from tests.support.nights import BAD, CHECK, GOOD, UNSURE, Rows, day_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("prometheus-alertmanager"), reason=servers.NO_ALERTMANAGER),
]


@pytest.fixture
def port():
    return servers.free_ports(1)[0]


@pytest.fixture
def url(tmp_path, port):
    with servers.alertmanager(tmp_path, port) as address:
        yield address


def firing(url):
    with urllib.request.urlopen(f"{url}/api/v2/alerts") as answer:
        return json.load(answer)


def segments(url):
    return sorted(alert["labels"]["g"] for alert in firing(url))


def notified(hook):
    return [(message["status"], message["commonLabels"]["g"]) for message in hook.messages]


def run_rows(folder, keys, day=1, y=20.0, rows=100, **sections):
    """A segment in breach for each row of `keys`."""
    table = pa.table(keys)
    table = table.take(np.arange(len(table)).repeat(rows))
    source = write(table.append_column("y", pa.repeat(y, len(table))), folder / "in.parquet")
    usual = {"input": {"x": None, "by": list(keys)}, "band": {"gammas": 0.95}, "check": CHECK}
    return qb.run(job(source, folder / "out", **usual | sections), date=f"2026-01-{day:02d}").summary


def test_an_alert_opens_is_repeated_without_a_second_page_and_ends(tmp_path, daily, hook, port):
    with servers.alertmanager(tmp_path, port, tells=hook.url) as url:
        alert = {"alertmanager": url, "link": "https://reports.example/{date}.html"}
        daily(0, {"a": BAD}, alert=alert)
        (first,) = firing(url)
        servers.wait_until(lambda: hook.messages)
        assert daily(1, {"a": UNSURE}, alert=alert).summary["alerts_sent"] == 1
        (second,) = firing(url)
        daily(2, {"a": GOOD}, alert=alert)
        assert firing(url) == []
        servers.wait_until(lambda: len(hook.messages) > 1)
        assert daily(3, {"a": GOOD}, alert=alert).summary["alerts_sent"] == 0
    assert notified(hook) == [("firing", "a"), ("resolved", "a")]
    assert "is within its limit" in hook.messages[1]["commonAnnotations"]["summary"]
    assert first["labels"].items() >= {"job": "qband", "check": "slo", "kind": "breach", "g": "a"}.items()
    assert first["annotations"]["summary"].startswith("g=a: p50 is at least 20")
    assert first["annotations"]["explain"] == "qband explain JOB --group g=a --check slo --date 2026-01-01"
    assert first["generatorURL"] == "https://reports.example/2026-01-01.html#group/g=a"
    assert (second["fingerprint"], second["startsAt"]) == (first["fingerprint"], "2026-01-01T00:00:00.000Z")
    assert second["endsAt"] > first["endsAt"] > (datetime.now(UTC) + timedelta(days=32)).isoformat()


def test_a_restarted_server_gets_what_is_open_and_the_ends_that_it_missed(
    tmp_path, daily, hook, port, monkeypatch
):
    monkeypatch.setattr(attempts, "ATTEMPTS", 1)
    with servers.alertmanager(tmp_path, port, tells=hook.url) as url:
        alert = {"alertmanager": f"{url}/api/v2/alerts/"}
        daily(0, {"a": BAD, "b": BAD}, alert=alert)
        servers.wait_until(lambda: len(hook.messages) == 2)
    down = daily(1, {"a": BAD, "b": GOOD}, alert=alert).summary
    assert (down["alerts_waiting"], "Alertmanager did not take" in down["warnings"][-1]) == (1, True)
    with servers.alertmanager(tmp_path, port, tells=hook.url):
        assert firing(url) == []
        assert daily(1, {}, force=False, alert=alert).summary["status"] == "unchanged"
        assert segments(url) == ["a"]
        servers.wait_until(lambda: ("resolved", "b") in notified(hook))


def test_keys_that_are_no_label_names_stay_apart(tmp_path, url):
    names = [
        "service.name",
        "service_name",
        "service-name",
        "2xx",
        "__meta",
        "größe",
        "job",
        "key_job",
        "check",
    ]
    odd = [None, "null", "", " ", "a\nb", "x" * 600 + "1", "x" * 600 + "2"]
    keys = {name: [f"of {name}"] * len(odd) for name in names} | {"g": odd}
    alert = {"alertmanager": url, "link": "https://reports.example?share=100%"}
    assert run_rows(tmp_path, keys, alert=alert)["warnings"] == []
    alerts = firing(url)
    assert len(alerts) == len(odd)
    labels = alerts[0]["labels"]
    assert {f"of {name}" for name in names} <= set(labels.values())
    assert (labels["job"], labels["check"], labels["service_name"]) == ("qband", "slo", "of service_name")
    run_rows(tmp_path, keys, day=2, y=0.0, rows=400, alert=alert)
    assert firing(url) == []


def test_two_outputs_and_two_series_end_only_their_own(tmp_path, url):
    def run(folder, region, **night):
        output = {"partition": {"day": "{date}", "region": region}}
        run_rows(tmp_path / folder, {"g": ["a"]}, alert={"alertmanager": url}, output=output, **night)

    for folder, region in (("one", "eu"), ("one", "us"), ("two", "eu")):
        run(folder, region)
    run("one", "eu", day=2, y=0.0, rows=400)
    assert sorted(alert["labels"]["region"] for alert in firing(url)) == ["eu", "us"]


def test_a_renamed_check_and_a_change_that_is_over_are_ended(daily, url):
    heard = []
    for number, (name, level) in enumerate([("slo", 20), ("slo", 30), ("latency", 30)]):
        daily(
            number, {"a": Rows(level)}, alert={"alertmanager": url}, baseline={}, check=CHECK | {"name": name}
        )
        heard.append(sorted(each["labels"].get("check") or each["labels"]["level"] for each in firing(url)))
    assert heard == [["slo"], ["p50", "slo"], ["latency"]]


def test_an_older_period_ends_nothing_and_says_what_it_found(daily, url):
    daily(1, {"a": BAD, "b": GOOD}, alert={"alertmanager": url})
    late = daily(0, {"a": GOOD, "b": BAD}, alert={"alertmanager": url}).summary
    assert (segments(url), "follow the later run of 2026-01-02" in late["warnings"][-1]) == (["a"], True)


def test_an_alert_ends_although_the_servers_clock_is_behind(daily, url, monkeypatch):
    class Ahead(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(minutes=2)

    monkeypatch.setattr(alertmanager, "datetime", Ahead)
    for number, rows in enumerate([BAD, GOOD]):
        daily(number, {"a": rows}, alert={"alertmanager": url})
    assert firing(url) == []


def test_alerts_end_after_a_later_partition_was_removed_and_no_stale_result_is_followed(tmp_path, daily, url):
    alert = {"alertmanager": url}
    daily(0, {"a": BAD, "b": GOOD}, alert=alert)
    daily(9, {"a": GOOD, "b": BAD}, alert=alert)
    for folder in (tmp_path / "out").glob("*/day=2026-01-10"):
        shutil.rmtree(folder)
    (tmp_path / "in.parquet").unlink()
    with pytest.raises(qb.InputError):
        daily(1, {}, force=False, alert=alert)
    assert segments(url) == ["b"]
    daily(1, {"a": GOOD, "b": GOOD}, alert=alert)
    assert firing(url) == []


def test_alerts_end_after_a_key_has_looked_like_the_date(daily, url):
    for number, rows in enumerate([BAD, GOOD]):
        output = {"partition": {"night": str(day_of(number)), "release": "2026-01-01"}}
        daily(number, {"a": rows}, alert={"alertmanager": url}, output=output)
    assert firing(url) == []


def test_each_member_of_a_cluster_gets_its_ends_and_the_urls_stay_secret(tmp_path, daily, hook, url):
    alert = {"alertmanager": [hook.url.replace("://", "://team:PASSW0RD@"), url]}
    daily(0, {"a": BAD}, alert=alert)
    hook.answers = [404]
    summary = daily(1, {"a": GOOD}, alert=alert).summary
    assert (firing(url), summary["alerts_sent"], summary["alerts_waiting"]) == ([], 1, 1)
    daily(2, {"a": GOOD}, alert=alert)
    (opened,), (ended,) = hook.messages
    assert (ended["labels"], ended["endsAt"] < opened["endsAt"]) == (opened["labels"], True)
    stored = "".join(file.read_text() for file in (tmp_path / "out").rglob("*.json")) + json.dumps(summary)
    assert "PASSW0RD" not in stored
    assert "S3CRET" not in stored


def test_many_open_alerts(tmp_path, url):
    keys = {"g": np.arange(10_000), "region": np.arange(10_000) % 3}
    summary = run_rows(tmp_path, keys, rows=12, alert={"alertmanager": url})
    alerts = firing(url)
    assert (summary["alerts_sent"], len(alerts)) == (1, 10_000)
    assert alerts[0]["annotations"]["cause"] == "New breaches of 'slo': all 10,000 segments."
    summary = run_rows(
        tmp_path,
        {"g": [7], "region": [1]},
        day=2,
        rows=12,
        alert={"alertmanager": url},
        check=CHECK | {"name": "other"},
    )
    assert (summary["alerts_sent"], segments(url)) == (1, ["7"])
