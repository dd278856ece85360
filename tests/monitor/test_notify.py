"""Apprise's services, each with its own code and all on loopback."""

import email
import email.policy
import json
import logging
import re
import socket
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from requests.adapters import HTTPAdapter

from qband_dist.monitor.delivery import receivers
from tests.support import servers
from tests.support.jobs import job, job_file, qband, write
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


@pytest.fixture
def service(hook, monkeypatch):
    """The server on loopback, which gets every request of Apprise, whatever its host."""
    send = HTTPAdapter.send

    def to_loopback(adapter, request, **_):
        request.url = hook.url
        return send(adapter, request, timeout=10)

    monkeypatch.setattr(HTTPAdapter, "send", to_loopback)
    return hook


@pytest.mark.slow
@pytest.mark.parametrize("name", SERVICES)
def test_a_large_incident_fits_what_a_service_takes(daily, service, name):
    url, text_of, longest = SERVICES[name]
    assert daily(0, INCIDENT, alert={"notify": url, "link": LINK}).summary["alerts_sent"] == 1
    (sent,) = service.messages
    assert len(text_of(sent)) <= longest
    text = text_of(sent).replace("\\", "")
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


def test_e_mail(daily):
    mails = []

    async def receive(server, session, envelope):
        mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = Controller(SimpleNamespace(handle_DATA=receive), "127.0.0.1", port, server_hostname="localhost")
    server.start()
    try:
        url = f"mailto://127.0.0.1:{port}?from=qband@example.org&to=on-call@example.org"
        daily(0, {"a": BAD}, alert={"notify": url})
    finally:
        server.stop()
    (mail,) = mails
    assert mail["Subject"] == "qband, 2026-01-01: 1 new, 0 resolved"
    assert "g=a: p50 is at least 20" in " ".join(mail.get_body("plain").get_content().split())


def test_notify_goes_through_apprise_and_keeps_its_url_secret(tmp_path, daily, hook, monkeypatch, caplog):
    monkeypatch.setattr(receivers, "ATTEMPTS", 1)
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
def test_a_url_that_apprise_cannot_use_stops_the_plan(tmp_path):
    source = write(table_of({"a": BAD}), tmp_path / "in.parquet")
    settings = job(
        source, tmp_path / "out", band={"gammas": 0.5}, check=CHECK, alert={"notify": "nosuch://S3CRET"}
    )
    done = qband("plan", job_file(settings, tmp_path / "job.toml"))
    assert (done.returncode, "Service 1 of alert.notify (nosuch)" in done.stderr) == (2, True)
    assert "S3CRET" not in done.stderr
