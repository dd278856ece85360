"""An Iceberg table behind a REST catalog, which is a small server on loopback."""

import json
import pickle
import ssl
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import trustme

import qband_dist as qb
from tests.sources.inputs import numbered, sql_catalog, staged, surveyed, ys
from tests.support.servers import serving

SECRET = "dummy-catalog-secret"


@pytest.fixture
def rest(tmp_path):
    """Starts a catalog of one table with three rows, and gives the settings that name that table."""
    table = sql_catalog(tmp_path)[0].create_table("logs.rows", numbered(k=[1]).schema)
    table.append(numbered(k=[5, 6, 7]))
    metadata = json.loads(Path(table.metadata_location.removeprefix("file://")).read_text())

    @contextmanager
    def started(*, config=None, failures=(), tls=None, **properties):
        failures = list(failures)

        class Catalog(BaseHTTPRequestHandler):
            def do_GET(self):
                self.rfile.read(int(self.headers.get("Content-Length", 0)))
                answer = {
                    "metadata-location": table.metadata_location,
                    "metadata": metadata,
                    "config": config or {},
                }
                answer |= {"access_token": "dummy-token", "token_type": "bearer", "expires_in": 3600}
                content = json.dumps(answer).encode()
                self.send_response(failures.pop() if failures and "tables" in self.path else 200)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Catalog)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        with serving(server):
            url = f"http{'s' if tls else ''}://127.0.0.1:{server.server_port}"
            properties = json.loads(json.dumps(properties).replace("URL", url))
            yield {"catalog": {"type": "rest", "uri": url} | properties, "table": "logs.rows"}

    return started


OAUTH2 = {"client_id": "id", "client_secret": SECRET, "token_url": "URL/token", "refresh_margin": 5}


@pytest.mark.parametrize(
    "properties",
    [
        {"auth": {"type": "oauth2", "oauth2": OAUTH2}},
        {"auth.type": "oauth2"} | {f"auth.oauth2.{name}": value for name, value in OAUTH2.items()},
        {"credential": f"id:{SECRET}", "oauth2-server-uri": "URL/token"},
        {"token": SECRET, "header": {"X-Key": SECRET}},
    ],
)
@pytest.mark.parametrize("options", [{}, {"anon": True}])
def test_a_task_gets_the_storages_settings_and_nothing_of_the_catalogs(rest, properties, options):
    with rest(config={"s3.session-token": "vended"}, **properties) as given:
        found = surveyed(**given, storage_options=options)
    sent = pickle.dumps(found.reads(100))
    assert SECRET.encode() not in sent
    assert b"dummy-token" not in sent
    assert (b"vended" in sent) == (not options)
    ((split,),) = pickle.loads(sent)
    assert sum(map(len, found.reader.read(split, 100))) == len(staged(found)) == 3


def test_storage_options_stand_against_the_catalogs_way_to_the_files(rest):
    with rest(config={"py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"}) as given:
        assert b"FsspecFileIO" in pickle.dumps(surveyed(**given).reads(100))
        assert b"FsspecFileIO" not in pickle.dumps(
            surveyed(**given, storage_options={"anon": True}).reads(100)
        )


def test_a_private_authority(rest, tmp_path, monkeypatch):
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):  # which requests would prefer
        monkeypatch.delenv(name, raising=False)
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with rest(tls=tls, ssl={"cabundle": str(tmp_path / "ca.pem")}) as given:
        assert ys(**given) == [0, 1, 2]


def test_a_busy_catalog_is_asked_again_and_a_refusing_one_is_not(rest):
    with rest(failures=[503]) as given:
        assert ys(**given) == [0, 1, 2]
    with rest(failures=[403]) as given, pytest.raises(qb.RunError, match="Check its catalog"):
        surveyed(**given)
