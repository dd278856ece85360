"""Services that keep incidents, through Apprise's own code for each, and all on loopback."""

import json
import re
import shutil

import pytest

from qband_dist.monitor.delivery import incidents
from qband_dist.monitor.delivery.mailbox import Mailbox
from tests.support.nights import BAD, DAILY, GOOD, Rows, run_night


def in_pagerduty(request, sent):
    return sent["dedup_key"], {"trigger": "open", "resolve": "close"}[sent["event_action"]]


def in_splunk(request, sent):
    return sent["entity_id"], {"CRITICAL": "open", "RECOVERY": "close"}[sent["message_type"]]


def in_opsgenie(request, sent):
    assert request.headers["Authorization"] == "GenieKey APIKEY"
    closed = re.fullmatch(r".*/v2/alerts/(.+)/close\?identifierType=alias", request.path)
    return (closed[1], "close") if closed else (sent["alias"], "open")


# A URL, and the key and the action of a request.
SERVICES = {
    "PagerDuty": ("pagerduty://KEY@APIKEY", in_pagerduty),
    "Splunk On-Call": ("splunk://ROUTE@APIKEY", in_splunk),
    "Opsgenie": ("opsgenie://APIKEY/@first/@second", in_opsgenie),
    "Jira": ("jira://APIKEY", in_opsgenie),
}
PAGERDUTY = {"notify": "pagerduty://KEY@APIKEY?wait=0"}


def events(service, read=in_pagerduty):
    """Those since this was last asked."""
    requests, service.requests[:] = list(service.requests), []
    return [read(request, json.loads(request.body)) for request in requests]


@pytest.mark.slow
@pytest.mark.parametrize("name", SERVICES)
def test_a_job_has_one_incident_which_closes_when_nothing_is_open(daily, service, name):
    url, read = SERVICES[name]
    nights = [(BAD, GOOD), (BAD, BAD), (GOOD, BAD), (GOOD, GOOD), (GOOD, GOOD), (BAD, GOOD)]
    keys, actions = set(), []
    for number, (a, b) in enumerate(nights):
        summary = daily(number, {"a": a, "b": b}, alert={"notify": url}).summary
        heard = events(service, read)
        assert summary["alerts_sent"] == len(heard)
        keys |= {key for key, _ in heard}
        actions.append(" ".join(action for _, action in heard))
    assert (len(keys), actions) == (1, ["open", "open", "", "close", "", "open"])


def test_retries_are_one_incident_and_two_series_are_two(daily, service):
    service.answers = [500, 503]
    for region in ("eu", "us"):
        daily(0, {"a": BAD}, alert=PAGERDUTY, output={"partition": {"day": "{date}", "region": region}})
    *tries, other = events(service)
    assert (len(tries), len(set(tries)), other in tries) == (3, 1, False)


@pytest.mark.slow
def test_the_incident_of_a_change_closes_when_that_is_no_longer_proven(daily, service):
    actions = []
    for number, level in enumerate([0, 3, 3, 3]):
        daily(number, {"a": Rows(level)}, alert=PAGERDUTY, baseline={})
        actions.append([action for _, action in events(service)])
    assert actions == [[], ["open"], ["close"], []]


@pytest.mark.slow
def test_an_end_that_waits_is_sent_before_the_next_start(daily, service):
    for number, (rows, answers) in enumerate([(BAD, []), (GOOD, [503] * 4), (BAD, [])]):
        service.answers = answers
        daily(number, {"a": rows}, alert=PAGERDUTY)
    assert [message["event_action"] for message in service.messages] == ["trigger", "resolve", "trigger"]


def test_an_incident_is_closed_after_its_output_has_moved(tmp_path, service):
    run_night(tmp_path / "here", 0, {"a": BAD}, alert=PAGERDUTY, **DAILY)
    shutil.move(tmp_path / "here", tmp_path / "there")
    run_night(tmp_path / "there", 1, {"a": GOOD}, alert=PAGERDUTY, **DAILY)
    (opened, _), closed = events(service)
    assert closed == (opened, "close")


def pagerduty(*keys_and_tokens):
    return {"notify": [f"pagerduty://{each}?retry=0" for each in keys_and_tokens]}


def open_in(service):
    """The integration keys under which PagerDuty has an incident, after all that it took."""
    last = {message["routing_key"]: message["event_action"] for message in service.messages}
    return {key for key, action in last.items() if action == "trigger"}


def test_a_url_that_returns_closes_what_its_stand_in_has_opened(daily, service):
    for number, (token, rows) in enumerate([("FIRST", GOOD), ("SECOND", BAD), ("FIRST", GOOD)]):
        daily(number, {"a": rows}, alert=pagerduty(f"KEY@{token}"))
    assert [action for _, action in events(service)] == ["open", "close"]


@pytest.mark.slow
@pytest.mark.parametrize("answers", [[503, 200], [200, 503]], ids=str)
def test_two_tokens_that_change_at_once_leave_no_incident_open(daily, service, answers):
    daily(0, {"a": BAD}, alert=pagerduty("ONE@OLD", "TWO@OLD"))
    service.answers = list(answers)
    daily(1, {"a": GOOD}, alert=pagerduty("ONE@OLD", "TWO@OLD"))
    assert len(open_in(service)) == 1
    daily(2, {"a": GOOD}, alert=pagerduty("ADDED@NEW", "ONE@NEW", "TWO@NEW"))
    assert open_in(service) == set()


def test_an_incident_that_nobody_can_close_gives_one_warning_and_opens_again_if_its_url_returns(
    daily, service
):
    daily(0, {"a": BAD}, alert=PAGERDUTY)
    ((key, _),) = events(service)
    first, second = (daily(number, {"a": BAD}, alert={"notify": "jira://KEY"}).summary for number in (1, 2))
    assert f"{key} may still be open in PagerDuty" in first["warnings"][-1]
    assert (second["warnings"], events(service, lambda _, sent: sent["alias"])) == ([], [key])
    daily(3, {"a": BAD}, alert=PAGERDUTY)
    assert events(service) == [(key, "open")]


@pytest.mark.slow
def test_an_end_that_was_overtaken_is_not_sent_after_a_crash(daily, service, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    for number, rows in enumerate([BAD, GOOD, GOOD]):
        service.answers = [503] if number else []
        daily(number, {"a": rows}, alert=pagerduty("KEY@TOKEN"))
    service.answers = [503]
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Mailbox, "set_aside", die)
        daily(3, {"a": BAD}, alert=pagerduty("KEY@TOKEN"))
    daily(4, {"a": BAD}, alert=pagerduty("KEY@TOKEN"))
    assert open_in(service) == {"KEY"}


def test_splunks_incident_from_before_there_were_keys_is_closed(tmp_path, daily, service):
    alert = {"notify": "splunk://ROUTE@APIKEY"}
    daily(0, {"a": BAD}, alert=alert)
    ((key, _),) = events(service, in_splunk)
    for file in (tmp_path / "out/_qband/alerts").rglob("0*.json"):
        ledger = json.loads(file.read_text())
        file.write_text(json.dumps({name: ledger[name] for name in ("format_version", "open", "followed")}))
    for number, rows in enumerate([GOOD, BAD], start=1):
        daily(number, {"a": rows}, alert=alert)
    assert events(service, in_splunk) == [("Apprise/ROUTE", "close"), (key, "open")]
    assert "ROUTE" not in "".join(file.read_text() for file in tmp_path.rglob("*.json"))


def test_a_key_in_the_url_stays(daily, service):
    for number, rows in enumerate([BAD, GOOD]):
        daily(number, {"a": rows}, alert={"notify": "pagerduty://KEY@APIKEY?dedup=ours"})
    assert events(service) == [("ours", "open"), ("ours", "close")]


def test_each_service_that_the_manual_names_takes_our_key():
    import apprise

    urls = {
        "pagerduty://KEY@APIKEY": "dedup",
        "splunk://ROUTE@APIKEY": "entity_id",
        "opsgenie://APIKEY": "alias",
        "jira://APIKEY": "alias",
        "signl4://SECRET": "external_id",
        "pagertree://int_abcdefghijk": "thirdparty",
        "ilert://APIKEY": "dedup",
        "squadcast://APIKEY": "dedup",
        "goalerts://goalert.example/TOKEN": "dedup",
    }
    for url, setting in urls.items():
        settings = apprise.plugins.url_to_dict(url)
        plugin = apprise.Apprise.instantiate(
            incidents.with_key(settings, apprise.Apprise.instantiate(url), "ours")
        )
        assert (getattr(plugin, setting), plugin.action) == ("ours", "map"), url
    assert incidents.key_setting(apprise.Apprise.instantiate("gchat://SPACE/KEY/TOKEN")) is None
