"""A scheduler or worker with another Python or another qband is named, and survives."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack

import dask.dataframe as dd
import pytest
from distributed import Client

import qband_dist as qb
from qband_dist.engine.runtime.build_id import build_id, require_same_as_client
from tests.support import servers
from tests.support.jobs import job, sample, write_lake

pytestmark = pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
OUR_PYTHON = f"Python 3.{sys.version_info.minor}"


@pytest.fixture
def settings(tmp_path):
    source = write_lake(sample(), tmp_path / "in")
    return job(source, tmp_path / "out", cluster={"workers": None, "timeout": 90})


@pytest.fixture
def other_python():
    """An interpreter of another minor version that has the same Dask, and its name in messages."""
    python = os.environ.get("QBAND_TEST_OTHER_PYTHON")
    if not python:
        pytest.skip(
            "QBAND_TEST_OTHER_PYTHON names no other minor version of Python with Dask; .ci/run sets it"
        )
    name = subprocess.check_output([python, "--version"], text=True).rsplit(".", 1)[0]
    if name == OUR_PYTHON:
        pytest.skip(f"QBAND_TEST_OTHER_PYTHON is {name}, like the Python that runs the tests")
    return python, name


@pytest.fixture(params=["another Python", "another qband"])
def odd_worker(request, tmp_path):
    """The options of `servers.worker` for a worker that differs from us, and what it is said to have."""
    if request.param == "another Python":
        python, name = request.getfixturevalue("other_python")
        return {"python": python}, name
    package = tmp_path / "other" / "qband_dist"  # with none of the modules that our tasks name
    package.mkdir(parents=True)
    (package / "__init__.py").write_text('__version__ = "0.0.1"')
    return {"env": {"PYTHONPATH": str(package.parent)}}, "qband 0.0.1"


def test_a_scheduler_on_another_python(tmp_path, settings, other_python):
    python, name = other_python
    message = (
        f"This client has {OUR_PYTHON}, but the scheduler has {name}. Install the same Python everywhere."
    )
    with servers.scheduler(tmp_path, python=python) as (_, file):
        settings["cluster"]["scheduler_file"] = file
        with pytest.raises(qb.JobError, match=re.escape(message)):
            qb.run(settings)
        with Client(scheduler_file=str(file), timeout=10) as client:
            with pytest.raises(qb.JobError, match=re.escape(message)):
                qb.bands(dd.from_pandas(sample().to_pandas(), npartitions=2), "x", "y", "g", gammas=[0.5])
            assert client.nthreads() == {}  # it still answers


@pytest.mark.slow
def test_an_odd_worker_that_joins_in_mid_run_and_is_there_for_the_next(tmp_path, settings, odd_worker):
    options, version = odd_worker
    message = rf"the worker tcp://127.0.0.1:\d+ has {version}"
    with (
        servers.scheduler(tmp_path) as (_, file),
        Client(scheduler_file=str(file), set_as_default=False) as client,
        servers.worker(file) as matching,
        ExitStack() as late,
    ):
        stages = []

        def swap_workers(stage, done, _total):
            stages.append(stage)
            if (stage, done) == ("read", 0):
                matching.kill()
                late.enter_context(servers.worker(file, **options))

        with pytest.raises(qb.JobError, match=message):
            qb.run(settings, client=client, progress=swap_workers)
        assert stages == ["read"]  # it finished no task
        with pytest.raises(qb.JobError, match=message):
            qb.run(settings, client=client, progress=lambda stage, *_: stages.append(stage))
        assert stages == ["read"]
        assert client.submit(abs, -1).result(30) == 1  # it still works


def test_a_task_refuses_a_worker_of_the_same_version_with_other_source():
    require_same_as_client(OUR_PYTHON, build_id())
    with pytest.raises(qb.JobError, match=r"\(source 00000000\), but a worker has qband"):
        require_same_as_client(OUR_PYTHON, f"qband {qb.__version__} (source 00000000)")
