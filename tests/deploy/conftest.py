import os
import shutil
import sysconfig

import pytest

from tests.deploy.files import DEPLOY, Stub
from tests.support.jobs import ROOT


@pytest.fixture
def env():
    """What the image has on PATH, and none of the developer's own clusters or credentials."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "DASK_", "QBAND_", "AIRFLOW"))}
    path = os.pathsep.join([sysconfig.get_path("scripts"), str(DEPLOY), os.environ["PATH"]])
    return kept | {"PATH": path, "AWS_EC2_METADATA_DISABLED": "true"}


@pytest.fixture
def stub(tmp_path, env):
    return Stub(tmp_path / "stub", env)


@pytest.fixture
def lake(tmp_path):
    shutil.copytree(ROOT / "jobs/data/flights", tmp_path / "lake/flights")
    return tmp_path / "lake"
