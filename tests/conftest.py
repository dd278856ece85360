import logging
import os
import shutil
import signal
import uuid
import warnings
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from qband_dist.cli import main
from qband_dist.cli.shell import log
from tests.support import servers

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its threads spin for a while in each new process
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "false"  # it can deadlock Python before 3.11.9
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--every-browser", action="store_true", help="run all tests of the report in Firefox too"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs a server, a cluster or a browser is slow by that alone."""
    for item in items:
        if {"s3_port", "client", "browser"} & set(item.fixturenames):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def s3_port():
    if not shutil.which("weed"):
        pytest.skip(servers.NO_SEAWEED)
    with servers.seaweed() as port:
        yield port


@pytest.fixture
def s3(s3_port):
    """An empty folder on a real S3 server: its `url`, the `options` to reach it, and `files` to look at it."""
    import s3fs

    options = servers.s3_options(s3_port)
    files = s3fs.S3FileSystem(**options, use_listings_cache=False)
    return SimpleNamespace(url=f"s3://lake/{uuid.uuid4().hex}", options=options, files=files, port=s3_port)


@pytest.fixture
def hook():
    with servers.webhook() as server:
        yield server


@pytest.fixture(scope="session")
def client():
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def command(monkeypatch):
    """The command in this process, which spares each test the imports. Its hold on the process is undone."""
    for name in ("handlers", "propagate", "level", "manager"):
        monkeypatch.setattr(log, name, getattr(log, name))
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with warnings.catch_warnings():
        yield lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)))
    logging.disable(logging.NOTSET)
    for number, handler in handlers.items():
        signal.signal(number, handler)
