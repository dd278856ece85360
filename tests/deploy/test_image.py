import os
import re
import shlex
import tomllib

import pytest
from distributed import Client

from tests.deploy.files import DAY, DEPLOY, run, tool
from tests.support.jobs import ROOT
from tests.support.servers import address_in, process, scheduler, wait_until

STEPS = re.findall(r"^([A-Z]+) (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
WRAPPER = DEPLOY / "nightly.sh", "job.toml"


def test_what_is_copied_exists_and_is_let_into_the_context():
    copied = {source for step, text in STEPS if step == "COPY" for source in text.split()[:-1]}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / source).exists() for source in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["readme"] in copied
    extras = next(text for _, text in STEPS if text.startswith("EXTRAS=")).removeprefix("EXTRAS=")
    assert set(extras.split(",")) <= set(project["optional-dependencies"])


def test_the_kernels_are_compiled_by_the_user_who_runs_them_and_for_no_particular_processor(env):
    (place,) = [place for place, (_, text) in enumerate(STEPS) if "qband compile" in text]
    (user,) = [text.split(":")[0] for step, text in STEPS if step == "USER"]
    assert int(user) > 0  # a number, or Kubernetes' runAsNonRoot refuses it
    assert "USER" in dict(STEPS[:place])
    variables = [text for step, text in STEPS[:place] if step in ("ARG", "ENV") and "PATH=" not in text]
    probe = (
        "from numba.core.registry import cpu_target as t; print(t.target_context.codegen().magic_tuple()[1:])"
    )
    script = "".join(f"export {text}\n" for text in variables) + f"python -c {shlex.quote(probe)}"
    assert run("sh", "-c", script, env=env).stdout.strip() == "('generic', '')"
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", script)[1]
    assert any(re.fullmatch(f"install -d -o {user} .* {cache}", text) for _, text in STEPS[:place])


def test_any_user_may_enter_the_working_folder():
    """Debian makes a home folder 0700, and a Dask worker dies if it cannot change into its own folder."""
    home = dict(STEPS)["WORKDIR"]
    assert any(text.endswith(f"chmod 775 {home}") for step, text in STEPS if step == "RUN")


@pytest.mark.slow
@pytest.mark.parametrize("in_image", [True, False])
def test_a_worker_of_the_image_starts_without_dasks_trim_threshold(env, tmp_path, in_image):
    (setting,) = [text for step, text in STEPS if step == "ENV" and text.startswith("DASK_")]
    assert f"export {setting}" in (ROOT / "docs/deploy.md").read_text()
    env.pop("MALLOC_TRIM_THRESHOLD_", None)  # an earlier test's cluster leaves it in this process
    if in_image:
        env |= dict([shlex.split(setting)[0].split("=", 1)])
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    with (
        scheduler(tmp_path) as (_, file),
        process("dask", "worker", address_in(file), *loopback, env=env, cwd=tmp_path),
        Client(scheduler_file=str(file), set_as_default=False) as client,
    ):
        threshold = client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result(60)
    assert (threshold is None) == in_image


@pytest.mark.parametrize(
    ("endings", "status"),
    [([0], 0), ([3], 0), ([2], 2), ([1, "kill", 3], 0), ([1, 2], 2), ([1, 1, 1], 1), ([1, 1, "kill"], 137)],
)
def test_the_wrapper_retries_failures_only(stub, endings, status):
    stub.ends(*endings, 0)
    run(*WRAPPER, env=stub.env | {"QBAND_RETRIES": "2", "QBAND_RETRY_SECONDS": "0"}, status=status)
    assert stub.dates == ["last"] * len(endings)


@pytest.mark.parametrize(("given", "date"), [("", "last"), (DAY, DAY), (f"{DAY}T14", f"{DAY}T14")])
def test_the_wrapper_runs_the_period_that_it_is_given(stub, given, date):
    stub.ends(1, 0)
    run(*WRAPPER, env=stub.env | {"QBAND_DATE": given, "QBAND_RETRIES": "1", "QBAND_RETRY_SECONDS": "0"})
    assert stub.dates == [date, date]


def test_the_wrapper_passes_sigterm_on_and_waits_for_the_clean_up(stub):
    stub.ends("hang", 0)
    with process(*WRAPPER, env=stub.env | {"QBAND_RETRIES": "2", "QBAND_RETRY_SECONDS": "0"}) as running:
        wait_until((stub.folder / "hanging").exists)
        running.terminate()
        assert running.wait(10) == 1
    assert (stub.folder / "stopped").exists()
    assert stub.dates == ["last"]


@pytest.mark.slow
def test_a_day_without_data_is_not_retried(env, lake):
    env |= {"QBAND_LAKE": str(lake), "QBAND_DATE": "2020-01-01", "QBAND_RETRIES": "1"}
    done = run("nightly.sh", DEPLOY / "nightly.toml", env=env, status=2)
    assert done.stderr.count("No partition") == 1


def test_shellcheck_accepts_the_wrapper():
    run(tool("shellcheck"), DEPLOY / "nightly.sh")
