from functools import partial

import pytest
from requests.adapters import HTTPAdapter

from tests.support.nights import run_night


@pytest.fixture(params=[{}, {"day": "{date}"}], ids=["whole", "partitioned"])
def night(request, tmp_path):
    return partial(run_night, tmp_path, output={"partition": request.param})


@pytest.fixture
def daily(tmp_path):
    return partial(run_night, tmp_path, output={"partition": {"day": "{date}"}})


@pytest.fixture
def service(hook, monkeypatch):
    """The server on loopback, which gets every request of Apprise, whatever its host."""
    send = HTTPAdapter.send

    def to_loopback(adapter, request, timeout=None, **_):
        request.url = f"http://127.0.0.1:{hook.server_port}{request.path_url}"
        return send(adapter, request, timeout=timeout)

    monkeypatch.setattr(HTTPAdapter, "send", to_loopback)
    return hook
