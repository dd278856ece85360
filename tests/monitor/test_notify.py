"""Apprise's services, each with its own code and all on loopback."""

import email
import email.policy
import html
import json
import logging
import re
import shlex
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from qband_dist.monitor.delivery import attempts
from tests.support import servers
from tests.support.jobs import job, job_file, write
from tests.support.nights import BAD, CHECK, GOOD, table_of

LINK = "https://reports.example/nightly/{date}.html"
INCIDENT = dict.fromkeys((f"customer-{number:02d}-of_the_gold_tier" for number in range(25)), BAD)

# A URL, where the text is in a request, and the longest text that the service takes.
SERVICES = {
    "PagerDuty": ("pagerduty://KEY@APIKEY", lambda sent: sent["payload"]["summary"], 1024),
    "Discord": (f"discord://{'1' * 18}/{'t' * 64}", lambda sent: sent["content"], 2000),
    "Google Chat": ("gchat://SPACE/KEY/TOKEN", lambda sent: sent["text"], 4000),
    "Teams": (
        "workflow://127.0.0.1:443/FLOW/SIGNATURE",
        lambda sent: sent["attachments"][0]["content"]["body"][-1]["text"],
        1000,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SERVICES)
def test_a_large_incident_fits_what_a_service_takes(daily, service, name):
    url, text_of, longest = SERVICES[name]
    assert daily(0, INCIDENT, alert={"notify": url, "link": LINK}).summary["alerts_sent"] == 1
    (sent,) = service.messages
    assert len(text_of(sent)) <= longest
    text = text_of(sent)
    links = re.findall(
        r"https://reports\.example/nightly/2026-01-01\.html#group/g=customer-\d\d-of_the_gold_tier", text
    )
    assert len(links) == text.count("p50 is at least 20") >= 2
    assert f"and {25 - len(links)} more in" in text


@pytest.mark.parametrize("name", SERVICES)
def test_one_entry_that_is_too_long_is_cut(daily, service, name):
    url, text_of, longest = SERVICES[name]
    daily(0, {"é" * 499: BAD}, alert={"notify": url, "link": LINK + "?" + "q" * 2000})
    assert "p50 is at least 20" in text_of(service.messages[0])
    assert all(len(text_of(sent)) <= longest for sent in service.messages)


@pytest.mark.slow
def test_a_url_that_asks_for_several_messages_gets_every_line(daily, service):
    url, text_of, longest = SERVICES["Discord"]
    daily(0, INCIDENT, alert={"notify": f"{url}?overflow=split", "link": LINK + "?" + "q" * 200})
    texts = list(map(text_of, service.messages))
    assert max(map(len, texts)) <= longest
    assert "and 15 more" in texts[-1]


@contextmanager
def mail_server():
    """Yields the start of a URL, and the mails. It refuses addresses that start with "left"."""
    mails = []

    async def recipient(server, session, envelope, address, options):
        if address.startswith("left"):
            return "550 5.1.1 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def receive(server, session, envelope):
        mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    (port,) = servers.free_ports(1)
    handler = SimpleNamespace(handle_RCPT=recipient, handle_DATA=receive)
    server = Controller(handler, "127.0.0.1", port, server_hostname="localhost")
    server.start()
    try:
        yield f"mailto://127.0.0.1:{port}?wait=0&from=qband@example.org&to=", mails
    finally:
        server.stop()


@pytest.mark.parametrize(("option", "part"), [("", "plain"), ("&format=html", "html")])
def test_e_mail(daily, option, part):
    with mail_server() as (url, mails):
        daily(
            0, {"<b>a@b": BAD}, alert={"notify": f"{url}on-call@example.org{option}", "link": LINK + "?a&b"}
        )
    (mail,) = mails
    assert mail["Subject"] == "qband, 2026-01-01: 1 new, 0 resolved"
    text = mail.get_body([part]).get_content()
    if part == "html":
        text = html.unescape(re.sub("<.*?>", " ", text))
    assert "g=<b>a@b: p50 is at least 20" in text
    assert "g=<b>a@b" in shlex.split(re.search("qband explain .*? --check", text)[0])
    assert "https://reports.example/nightly/2026-01-01.html?a&b#group/g=%3Cb%3Ea%40b" in text.split()


@pytest.mark.slow
def test_a_dead_address_costs_the_others_no_copy_and_gives_a_warning(daily):
    with mail_server() as (url, mails):
        alert = {"notify": url + "left@example.org,on-call@example.org"}
        first, second = (daily(number, {"a": BAD}, alert=alert).summary for number in range(2))
    assert (len(mails), first["alerts_sent"], first["alerts_refused"], second["alerts_waiting"]) == (
        1,
        1,
        1,
        0,
    )
    assert "only some of its targets" in first["warnings"][-1]


@pytest.mark.slow
def test_a_message_that_no_address_takes_waits(daily):
    with mail_server() as (url, mails):
        assert daily(0, {"a": BAD}, alert={"notify": url + "left@example.org"}).summary["alerts_waiting"] == 1
        daily(1, {"a": BAD}, alert={"notify": url + "on-call@example.org"})
    assert [mail["Subject"] for mail in mails] == ["qband, 2026-01-01: 1 new, 0 resolved"]


@pytest.mark.parametrize("name", SERVICES)
def test_a_link_arrives_as_it_is(daily, service, name):
    url, text_of, _ = SERVICES[name]
    link = "https://reports.example/@team/_nightly_.html?a=1&b=2"
    daily(0, {"__gold_tier__": BAD}, alert={"notify": url, "link": link})
    assert text_of(service.messages[0]).split()[-1] == f"{link}#group/g=__gold_tier__"


@pytest.mark.parametrize("name", ["Discord", "Teams"])
def test_a_key_is_no_markup_and_no_mention(daily, service, name):
    url, text_of, _ = SERVICES[name]
    daily(0, {"gold_tier [a](b) *c* ||d|| &lt; <users/all>": BAD}, alert={"notify": url})
    text = text_of(service.messages[0])
    assert "g=gold_tier \\[a\\](b) \\*c\\* \\||d\\|| \\&lt; <\u200busers/all>: p50" in text
    assert "<users" not in text
    assert ("\n\n• new" in text) == (name == "Teams")


def test_google_chat_gets_code_in_place_of_backslashes(daily, service):
    url, text_of, _ = SERVICES["Google Chat"]
    daily(0, {"Mode:_Read_-_*all* <users/all>": BAD, "gold_tier": BAD}, alert={"notify": url})
    text = text_of(service.messages[0])
    command, marked = re.findall("`(.*)`", text)
    assert "g=Mode:_Read_-_*all* <users/all>" in shlex.split(command)
    assert marked.startswith("• new: g=Mode:_Read_-_*all* <\u200busers/all>: p50")
    assert "\n• new: g=gold_tier: p50" in text
    assert not re.search(r"\\|<users", text)


def test_a_link_that_would_be_cut_is_left_out(daily, service):
    daily(0, {"a": BAD, "b": BAD}, alert={"notify": "splunk://ROUTE@APIKEY", "link": LINK + "?" + "q" * 300})
    text = service.messages[0]["state_message"]
    assert ("https" in text, text.count("p50 is at least 20")) == (False, 2)


def test_the_command_in_a_chat_mentions_nobody_and_can_be_copied(daily, service):
    url, text_of, _ = SERVICES["Discord"]
    daily(0, {"@everyone <@1>": BAD}, alert={"notify": url})
    text = text_of(service.messages[0])
    assert not re.search(r"@\w|<@", text)
    assert "g=@everyone <@1>" in shlex.split(re.search("qband explain .*", text)[0])


def json_url(hook, token):
    return f"{hook.url.replace('http', 'json')}-{token}?wait=0"


def titles(hook):
    return [message["title"].partition(", ")[2] for message in hook.messages]


@pytest.mark.slow
def test_a_corrected_url_gets_what_waited_and_all_that_is_open(daily, hook):
    with servers.webhook() as other:
        steady = json_url(other, "steady")
        daily(0, {"a": BAD, "b": BAD}, alert={"notify": [json_url(hook, "old"), steady]})
        hook.answers, hook.messages[:] = [401] * 4, []
        daily(1, {"a": GOOD, "b": BAD}, alert={"notify": [json_url(hook, "old"), steady]})
        for number in (2, 3):
            summary = daily(
                number, {"a": GOOD, "b": BAD}, alert={"notify": [steady, json_url(hook, "new")]}
            ).summary
    assert titles(hook) == ["2026-01-02: 0 new, 1 resolved", "2026-01-03: 1 new, 0 resolved"]
    assert [message["type"] for message in other.messages] == ["failure", "info"]
    assert (summary["alerts_waiting"], summary["warnings"]) == (0, [])


@pytest.mark.slow
def test_what_waits_for_a_removed_service_is_set_aside_and_told_if_it_returns(tmp_path, daily, hook):
    with servers.webhook() as other:
        both, hook.answers = {"notify": json_url(hook, "dead"), "webhook": other.url}, [401] * 4
        daily(0, {"a": BAD}, alert=both)
        warnings = [
            daily(number, {"a": BAD}, alert={"webhook": other.url}).summary["warnings"] for number in (1, 2)
        ]
        daily(3, {"a": BAD}, alert=both)
    assert ("1 message never reached a service" in warnings[0][-1], warnings[1]) == (True, [])
    assert len([*tmp_path.rglob("refused/*.json")]) == 1
    assert titles(hook) == ["2026-01-03: 1 new, 0 resolved"]


@pytest.mark.slow
def test_a_service_that_is_added_hears_nothing_of_one_removed_long_ago(daily, hook):
    with servers.webhook() as other:
        daily(0, {"a": BAD}, alert={"notify": json_url(other, "gone"), "webhook": other.url})
        daily(1, {"a": GOOD}, alert={"webhook": other.url})
        daily(2, {"a": GOOD, "b": BAD}, alert={"notify": json_url(hook, "added"), "webhook": other.url})
    assert titles(hook) == ["2026-01-03: 1 new, 0 resolved"]


def test_notify_goes_through_apprise_and_keeps_its_url_secret(tmp_path, daily, hook, monkeypatch, caplog):
    monkeypatch.setattr(attempts, "ATTEMPTS", 1)
    caplog.set_level(logging.DEBUG)
    with servers.webhook() as service:
        alert = {
            "notify": [service.url.replace("http", "json")],
            "webhook": hook.url,
            "link": "https://r.example/",
        }
        service.answers = [500]
        failed = daily(0, {"@everyone <b>": BAD}, alert=alert).summary
        assert (failed["alerts_sent"], failed["alerts_waiting"], len(hook.messages)) == (1, 1, 1)
        daily(1, {"@everyone <b>": GOOD}, alert=alert)
    new, resolved = service.messages
    assert (new["title"], new["type"], resolved["type"]) == (
        "qband, 2026-01-01: 1 new, 0 resolved",
        "failure",
        "success",
    )
    assert "g=@\u200beveryone <\u200bb>: p50 is at least 20" in new["message"]
    assert "https://r.example/#group/g=%40everyone%20%3Cb%3E" in new["message"]
    assert "Service 1 of alert.notify (json) did not take" in failed["warnings"][-1]
    stored = "".join(file.read_text() for file in (tmp_path / "out").rglob("*.json"))
    assert "S3CRET" not in stored + json.dumps(failed) + caplog.text


@pytest.mark.slow
def test_a_url_that_apprise_cannot_use_stops_the_plan(tmp_path, command):
    source = write(table_of({"a": BAD}), tmp_path / "in.parquet")
    settings = job(
        source, tmp_path / "out", band={"gammas": 0.5}, check=CHECK, alert={"notify": "nosuch://S3CRET"}
    )
    done = command("plan", job_file(settings, tmp_path / "job.toml"))
    assert (done.exit_code, "Service 1 of alert.notify (nosuch)" in done.stderr) == (2, True)
    assert "S3CRET" not in done.stderr
