"""Real processes that die, at points that are scripted and not left to timing."""

import os
import resource
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

import qband_dist as qb
from tests.support import servers
from tests.support.jobs import ROOT, job, job_file, pieces, qband, sample, write_lake

pytestmark = pytest.mark.slow

ROWS = sample(3000, list("abcdefghijkl")).set_column(1, "x", [[k * 7919 % 3001 for k in range(3000)]])
NEW = qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9])


def prepare(tmp_path, url=None, options=None):
    """An output that holds an old result, and a job that will replace it."""
    source, out, options = (
        write_lake(pieces(ROWS, 6), tmp_path / "in"),
        url or str(tmp_path / "out"),
        options or {},
    )
    settings = job(
        source, out, output={"storage_options": options}, cluster={"batch_rows": 500, "timeout": 20}
    )
    old = qb.run(settings | {"band": {"gammas": 0.3, "kappa": "simple"}}).bands

    def plain():
        table = pd.read_parquet(
            f"{out}/bands", storage_options=options | {"use_listings_cache": False} if options else None
        )
        return table.sort_values(["g", "gamma", "x"], ignore_index=True)

    file = job_file(settings, tmp_path / "job.toml")
    return SimpleNamespace(
        settings=settings, file=file, old=old, plain=plain, read=lambda: qb.read(out, None, options).bands
    )


@pytest.fixture
def case(tmp_path):
    return prepare(tmp_path)


@pytest.fixture(params=["disk", "s3"])
def anywhere(request, tmp_path):
    s3 = request.getfixturevalue("s3") if request.param == "s3" else None
    return prepare(tmp_path, s3.url, s3.options) if s3 else prepare(tmp_path)


def interrupted(file, point, action, *flags):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = sys.executable, "-m", "tests.support.interrupted", file, point, action, *flags
    return servers.process(*command, cwd=ROOT, text=True, start_new_session=True, **pipes)


@contextmanager
def paused(file, point, *flags):
    with interrupted(file, point, "wait", *flags) as client:
        assert client.stdout.readline() == "waiting\n", client.stderr.read()
        yield client


def go_on(client):
    return client.communicate("\n")[1], client.returncode


def assert_holds(case, expected):
    pd.testing.assert_frame_equal(case.read(), expected)
    pd.testing.assert_frame_equal(case.plain(), expected)


def assert_fails_cleanly(errors, status, expected_status, words):
    assert status == expected_status, errors
    assert words in errors.splitlines()[-1]
    assert "Traceback" not in errors


@pytest.mark.parametrize("stage", ["read", "sort", "simulate", "sweep", "publish"])
def test_client_killed_before_the_commit(case, stage):
    with interrupted(case.file, stage, "die") as client:
        assert client.wait() == -signal.SIGKILL
    assert_holds(case, case.old)
    summary = qb.run(case.settings).summary
    assert summary["tasks_resumed"] >= (summary["tasks"] if stage == "publish" else 1)
    assert_holds(case, NEW)


@pytest.mark.parametrize("point", ["delete:1", "copy:3", "delete:3"])
def test_client_killed_while_publishing(anywhere, point):
    with interrupted(anywhere.file, point, "die") as client:
        assert client.wait() == -signal.SIGKILL
    pd.testing.assert_frame_equal(anywhere.read(), NEW)
    with suppress(FileNotFoundError):
        assert set(anywhere.plain().gamma) in ({0.3}, {0.5, 0.9})
    qb.run(anywhere.settings)
    assert_holds(anywhere, NEW)


@pytest.mark.parametrize("point", ["sort", "publish"])
def test_of_two_runs_on_a_partition_one_is_refused(anywhere, point):
    with paused(anywhere.file, point) as slow:
        winner = qb.run(anywhere.settings | {"band": {"gammas": 0.7}}).bands
        assert_fails_cleanly(*go_on(slow), 1, "Another run published")
    assert_holds(anywhere, winner)


def test_a_slow_publisher_does_not_undo_a_later_run(anywhere):
    with paused(anywhere.file, "copy:2") as slow:
        later = qb.run(anywhere.settings | {"band": {"gammas": 0.7}}).bands
        assert go_on(slow)[1] == 0
    assert_holds(anywhere, later)


def test_runs_on_other_partitions_go_side_by_side_and_repair_each_other(tmp_path):
    settings = job(
        write_lake(ROWS, tmp_path / "in"), tmp_path / "out", output={"partition": {"day": "{date}"}}
    )
    file = job_file(settings, tmp_path / "job.toml")
    with paused(file, "sweep", "--date", "2026-01-01") as first:
        with interrupted(file, "copy:1", "die", "--date", "2026-01-02") as second:
            second.wait()
        qb.run(settings, date="2026-01-03")
        assert go_on(first)[1] == 0
    assert pd.read_parquet(tmp_path / "out" / "bands").groupby("day").size().tolist() == [len(NEW)] * 3


@pytest.mark.parametrize("stop", ["SIGTERM", "Ctrl-C", "SIGKILL"])
def test_a_signal_leaves_no_process_behind(case, stop):
    with paused(case.file, "read", "--workers", "2") as client:
        family = [psutil.Process(client.pid), *psutil.Process(client.pid).children(recursive=True)]
        listening = [
            c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        assert len(family) >= 3
        os.killpg(client.pid, signal.SIGINT) if stop == "Ctrl-C" else client.send_signal(
            getattr(signal, stop)
        )
        client.wait()
        if stop != "SIGKILL":
            assert_fails_cleanly(client.stderr.read(), client.returncode, 1, "Stopped by a signal")

    def gone(member):
        with suppress(psutil.NoSuchProcess):
            return member.status() == psutil.STATUS_ZOMBIE
        return True

    servers.wait_until(lambda: all(map(gone, family)))
    assert_holds(case, case.old)


def test_a_worker_killed_in_mid_run(case, tmp_path):
    with servers.scheduler(tmp_path) as (_, file), ExitStack() as workers:
        first = workers.enter_context(servers.worker(file))

        def progress(stage, done, _total):
            if (stage, done) == (
                "sweep",
                1,
            ):  # it holds all the other tasks; the one that takes over joins late
                first.kill()
                workers.enter_context(servers.worker(file))

        qb.run(
            case.settings | {"cluster": {"scheduler_file": file, "batch_rows": 100, "timeout": 90}},
            progress=progress,
        )
        assert first.wait() == -signal.SIGKILL
    assert_holds(case, NEW)


def test_the_scheduler_killed(case, tmp_path):
    with (
        servers.scheduler(tmp_path) as (scheduler, file),
        servers.worker(file),
        paused(
            case.file, "sort", "--scheduler", servers.address_in(file), "--set", "cluster.timeout=90"
        ) as client,
    ):
        scheduler.kill()
        assert_fails_cleanly(*go_on(client), 1, "scheduler was lost")
    assert_holds(case, case.old)
    assert qb.run(case.settings).summary["tasks_resumed"] > 0
    assert_holds(case, NEW)


def zeroed_in_the_middle(content):
    third = len(content) // 3
    return content[:third] + bytes(third) + content[2 * third :]


TEARS = {"zeroed": zeroed_in_the_middle, "cut short": lambda content: content[:-9], "gone": None}


class PowerCut(Exception):
    pass


def cut_after(stage):
    def progress(current, done, total):
        if current == stage and done == total:
            raise PowerCut

    return progress


@pytest.mark.parametrize("tear", TEARS)
@pytest.mark.parametrize(("stage", "folder"), [("read", "rows"), ("sort", "batches"), ("sort", "receipts")])
def test_staged_files_that_a_power_cut_has_torn(case, tmp_path, stage, folder, tear):
    with pytest.raises(PowerCut):
        qb.run(case.settings, progress=cut_after(stage))
    file = min((tmp_path / "out").glob(f"_qband/staging/*/*/{folder}/*"))
    if TEARS[tear]:
        file.write_bytes(TEARS[tear](file.read_bytes()))
    else:
        file.unlink()
    resumed = qb.run(case.settings).summary["tasks_resumed"]
    assert (resumed > 0) == (folder == "receipts")  # a receipt costs only its task
    assert_holds(case, NEW)


def test_storage_that_keeps_tearing_staged_files_fails_the_run(case, tmp_path):
    def tear(stage, done, total):
        for file in (tmp_path / "out").glob("_qband/staging/*/*/rows/*") if stage == "sort" else ():
            file.write_bytes(zeroed_in_the_middle(file.read_bytes()))

    with pytest.raises(qb.RunError, match="is damaged or gone"):
        qb.run(case.settings, progress=tear)
    assert_holds(case, case.old)


def test_an_input_file_that_vanishes(case, tmp_path):
    with paused(case.file, "read") as client:
        (tmp_path / "in" / "part-5.parquet").unlink()
        assert_fails_cleanly(*go_on(client), 1, "part-5.parquet vanished")
    assert_holds(case, case.old)


def test_an_output_that_takes_no_more_bytes(case):
    done = qband("run", case.file, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
    assert_fails_cleanly(done.stderr, done.returncode, 1, "Cannot write")
    assert_holds(case, case.old)


@pytest.mark.parametrize(
    ("mount", "words"), [("-o size=32k", "Free some space"), ("-o ro", "writable place")]
)
def test_a_full_or_read_only_disk(case, tmp_path, mount, words):
    (tmp_path / "disk").mkdir()
    private = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        f'mount -t tmpfs {mount} none disk && exec "$@"',
        "sh",
    ]
    if sys.platform != "linux" or subprocess.run([*private, "true"], cwd=tmp_path, check=False).returncode:
        pytest.skip("this system does not let a test mount a disk of its own")
    command = *private, sys.executable, "-m", "qband_dist", "run", case.file, "--set", "output.path=disk/out"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert_fails_cleanly(done.stderr, done.returncode, 1, words)


def flaky_proxy(port):
    """Passes bytes on to a port, but hangs up on the next `.failures` requests."""

    class Handler(BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as upstream, suppress(OSError):
                threading.Thread(target=self.answer, args=(upstream,), daemon=True).start()
                while chunk := self.request.recv(65536):
                    if server.failures > 0:
                        server.failures -= 1
                        break
                    upstream.sendall(chunk)
                upstream.shutdown(socket.SHUT_RDWR)

        def answer(self, upstream):
            with suppress(OSError):
                while chunk := upstream.recv(65536):
                    self.request.sendall(chunk)

    server = ThreadingTCPServer(("127.0.0.1", 0), Handler)
    server.daemon_threads, server.failures = True, 0
    return servers.serving(server)


def test_s3_down_for_a_moment(tmp_path, s3):
    with flaky_proxy(s3.port) as proxy:
        once = {"config_kwargs": {"retries": {"total_max_attempts": 1}}}
        case = prepare(tmp_path, s3.url, servers.s3_options(proxy.server_address[1]) | once)

        def progress(stage, done, _total):
            if done == 1 and stage in ("sort", "publish"):
                proxy.failures = 7  # more than s3fs bears

        qb.run(case.settings, progress=progress)
        assert proxy.failures == 0
        assert_holds(case, NEW)
