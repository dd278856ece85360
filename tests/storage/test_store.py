from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import qband_dist as qb
from qband_dist.storage.store import Store
from tests.support import servers


@pytest.fixture(params=["disk", "s3"])
def store(request, tmp_path):
    if request.param == "disk":
        return Store(str(tmp_path))
    s3 = request.getfixturevalue("s3")
    return Store(s3.url, s3.options)


def test_replace_overwrites_and_leaves_nothing_else(store):
    store.write("table/a", b"old")
    store.write("staged/a", b"new")
    store.replace("staged/a", "table/a")
    assert [file.name for file in store.files()] == ["table/a"]
    with pytest.raises(qb.RunError):
        store.replace("staged/a", "table/a")
    assert store.read("table/a") == b"new"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "code", "is_retried"),
    [(400, "InvalidArgument", False), (501, "NotImplemented", False), (409, "OperationAborted", True)],
)
def test_a_permanent_refusal_is_not_retried(status, code, is_retried):
    requests = []

    class RefusesOnce(BaseHTTPRequestHandler):
        def do_GET(self):
            body = (
                b"content"
                if requests
                else f"<Error><Code>{code}</Code><Message>No</Message></Error>".encode()
            )
            self.send_response(200 if requests else status)
            requests.append(self.path)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with servers.serving(ThreadingHTTPServer(("127.0.0.1", 0), RefusesOnce)) as server:
        store = Store("s3://lake", servers.s3_options(server.server_port))
        if is_retried:
            assert store.read("a", 0, 7) == b"content"
        else:
            with pytest.raises(qb.RunError, match="refuses such a request"):
                store.read("a", 0, 7)
