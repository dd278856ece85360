"""Services that keep incidents, through Apprise's own code for each, and all on loopback."""

import json
import re
import shutil

import pytest

from qband_dist.monitor.delivery import incidents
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
