from functools import partial

import pytest

from tests.support.nights import run_night


@pytest.fixture(params=[{}, {"day": "{date}"}], ids=["whole", "partitioned"])
def night(request, tmp_path):
    return partial(run_night, tmp_path, output={"partition": request.param})


@pytest.fixture
def daily(tmp_path):
    return partial(run_night, tmp_path, output={"partition": {"day": "{date}"}})
