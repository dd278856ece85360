"""A scheduler and workers that are processes of their own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import trustme
from distributed import Client, LocalCluster

import qband_dist as qb
from qband_dist.engine.runtime.cluster import executor_for
from tests.support import servers
from tests.support.jobs import job, job_file, qband, sample, write_lake

pytestmark = pytest.mark.slow

EXPECTED = qb.bands(sample(), "x", "y", "g", gammas=[0.5, 0.9])


@pytest.fixture
def settings(tmp_path):
    return job(
        write_lake(sample(), tmp_path / "in"), tmp_path / "out", cluster={"workers": None, "timeout": 90}
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with servers.scheduler(tmp_path_factory.mktemp("scheduler")) as (_, file), servers.worker(file):
        yield file


@pytest.mark.parametrize("way", ["flag", "file", "configuration"])
def test_ways_to_name_a_scheduler(tmp_path, settings, cluster, way, monkeypatch):
    flags = {"flag": ["--scheduler", servers.address_in(cluster)], "file": ["--scheduler-file", cluster]}.get(
        way, []
    )
    if not flags:
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", servers.address_in(cluster))
    settings["input"]["path"], settings["output"]["path"] = "in", "out"
    with Client(scheduler_file=str(cluster), set_as_default=False) as watcher:
        watcher.wait_for_workers(1)
        watcher.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_log.clear())
        done = qband("run", job_file(settings, tmp_path / "job.toml").name, *flags, cwd=tmp_path)
        names = watcher.run_on_scheduler(
            lambda dask_scheduler: {entry[0] for entry in dask_scheduler.transition_log}
        )
    assert done.returncode == 0, done.stderr
    assert {name.rsplit("-", 2)[0] for name in names} == {"qband-read", "qband-sort", "qband-sweep"}
    pd.testing.assert_frame_equal(qb.read(tmp_path / "out").bands, EXPECTED)


def test_input_and_output_on_s3_with_no_secret_left_behind(tmp_path, settings, cluster, s3, monkeypatch):
    s3.files.put(str(tmp_path / "in"), f"{s3.url}/in/kind=a b", recursive=True)
    monkeypatch.setenv("LAKE_PASS", servers.SECRET)
    for section, folder in (("input", "in"), ("output", "out")):
        settings[section] |= {
            "path": f"{s3.url}/{folder}",
            "storage_options": s3.options | {"secret": "${LAKE_PASS}"},
        }
    settings["input"]["filters"] = [["kind", "==", "a b"], ["x", ">=", 0]]
    file = job_file(settings, tmp_path / "job.toml")
    done = qband("run", file, "--scheduler-file", cluster, "--debug", "--json")
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(qb.read(f"{s3.url}/out", storage_options=s3.options).bands, EXPECTED)
    stored = b"".join(s3.files.cat(s3.files.find(f"{s3.url}/out")).values()).decode("latin-1")
    assert servers.SECRET not in stored + done.stdout + done.stderr

    monkeypatch.setenv("LAKE_PASS", "not-the-secret")
    done = qband("run", file, "--workers", 0, "--debug")
    assert (done.returncode, "credentials" in done.stderr, "not-the-secret" in done.stderr) == (
        1,
        True,
        False,
    )


def test_a_missing_prefix(tmp_path, s3):
    with pytest.raises(qb.InputError, match="does not exist"):
        qb.run(job(f"{s3.url}/nothing", tmp_path / "out", input={"storage_options": s3.options}))


def test_an_output_that_workers_cannot_see_is_found_first(settings, cluster):
    stages = []
    settings["output"]["path"] = "memory://only-in-this-process"
    settings["cluster"]["scheduler_file"] = cluster
    with pytest.raises(qb.JobError, match="cannot see the output"):
        qb.run(settings, progress=lambda stage, *_: stages.append(stage))
    assert not stages


def test_an_unreachable_scheduler(settings):
    settings["cluster"] = {"address": f"tcp://127.0.0.1:{servers.free_ports(1)[0]}", "timeout": 1}
    with pytest.raises(qb.RunError, match=r"No Dask scheduler answered .* within 1 s"):
        qb.run(settings)


def test_a_scheduler_that_never_gets_a_worker(tmp_path, settings):
    with servers.scheduler(tmp_path) as (_, file), pytest.raises(qb.RunError, match="no worker for 1 s"):
        qb.run(settings | {"cluster": {"scheduler_file": file, "timeout": 1}})


def test_an_adaptive_cluster_that_starts_with_no_worker_and_loses_all_between_stages(settings):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    emptied_before = []
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=5)

        def progress(stage, done, _total):
            if (stage, done) == ("sort", 0):
                servers.wait_until(lambda: not client.nthreads())
                emptied_before.append(stage)

        result = qb.run(settings, client=client, progress=progress)
        servers.wait_until(lambda: not client.nthreads())  # the run leaves nothing that holds a worker
    assert emptied_before == ["sort"]
    pd.testing.assert_frame_equal(result.bands, EXPECTED)


def test_tls_through_dasks_own_settings(tmp_path, settings, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "node.pem")
    tls = {role: {"cert": str(tmp_path / "node.pem")} for role in ("client", "scheduler", "worker")}
    comm = {"require-encryption": True, "tls": {"ca-file": str(tmp_path / "ca.pem"), **tls}}
    (tmp_path / "dask.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "dask.yaml"))
    with servers.scheduler(tmp_path, "--protocol", "tls") as (_, file), servers.worker(file):
        address = servers.address_in(file)
        done = qband("run", job_file(settings, tmp_path / "job.toml"), "--scheduler", address)
    assert (address[:6], done.returncode) == ("tls://", 0), done.stderr


def test_the_workers_of_a_local_cluster_start_without_dasks_trim_threshold(settings, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # an earlier test's cluster leaves it here
    with executor_for(qb.Job(**settings | {"cluster": {"workers": 1}})) as executor:
        assert list(executor.on_each_worker(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()) == [None]
        assert list(executor.on_each_worker(os.getenv, "OMP_NUM_THREADS").values()) != [None]


def test_a_script_needs_no_main_guard(tmp_path, settings):
    settings["cluster"] = {"workers": 1}
    (tmp_path / "script.py").write_text(f"import qband_dist as qb\nprint(len(qb.run({settings!r}).bands))\n")
    assert (
        subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True) == f"{len(EXPECTED)}\n"
    )


def pause(dask_worker, paused):
    """Dask's own monitor then finds the worker over its threshold, or under it again."""
    dask_worker.memory_manager.memory_pause_fraction = 0.001 if paused else 0.8


def test_paused_workers(settings, client):
    def count_paused():
        return [each["status"] for each in client.scheduler_info()["workers"].values()].count("paused")

    settings["cluster"]["timeout"] = 1
    try:
        client.run(pause, paused=True)
        servers.wait_until(lambda: count_paused() == 2)
        with pytest.raises(qb.RunError, match="Dask has paused every worker for 1 s"):
            qb.run(settings, client=client)
        client.run(pause, paused=False, workers=list(client.nthreads())[:1])
        servers.wait_until(lambda: count_paused() == 1)
        pd.testing.assert_frame_equal(qb.run(settings, client=client).bands, EXPECTED)
    finally:
        client.run(pause, paused=False)


def test_forked_workers_load_no_module_of_the_current_folder(tmp_path):
    (tmp_path / "pandas.py").write_text("open('loaded', 'w')\nraise ImportError")
    settings = job(write_lake(sample(), tmp_path / "in"), tmp_path / "out", cluster={"workers": 1})
    command = [Path(sys.executable).with_name("qband"), "run", job_file(settings, tmp_path / "job.toml")]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert not (tmp_path / "loaded").exists()
