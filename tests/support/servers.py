"""Real servers on loopback, for tests and benchmarks."""

import glob
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

NO_SEAWEED = "SeaweedFS's `weed` is not on PATH; .ci/run installs it from conda-forge"
NO_ALERTMANAGER = "`prometheus-alertmanager` is not on PATH; .ci/run installs it from Debian"
SECRET = "hush-hush-secret"


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


@contextmanager
def process(*command, **options):
    """A process that is gone when the block ends."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(list(map(str, command)), **options) as running:
        try:
            yield running
        finally:
            running.kill()


def s3_options(port):
    endpoint = f"http://127.0.0.1:{port}"
    return {
        "key": "test",
        "secret": SECRET,
        "endpoint_url": endpoint,
        "client_kwargs": {"region_name": "us-east-1"},
    }


@contextmanager
def seaweed():
    """Yields the port of an S3 server with a bucket "lake"; `s3_options` has the rest."""
    import s3fs

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    names = [f"-{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = free_ports(len(names))
    identity = {
        "name": "test",
        "credentials": [{"accessKey": "test", "secretKey": SECRET}],
        "actions": ["Admin"],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s3.json").write_text(json.dumps({"identities": [identity]}))
        flags = "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=512 -volume.max=64"
        flags += " -s3 -s3.config=s3.json -s3.port.iceberg=0 -dir=."
        flags += "".join(f" {name}={port}" for name, port in zip(names, ports, strict=True))
        try:
            with process(shutil.which("weed"), "server", *flags.split(), cwd=folder):
                wait_until(lambda: listens(ports[0]))
                files = s3fs.S3FileSystem(**s3_options(ports[0]))
                files.call_s3("create_bucket", Bucket="lake")
                files.pipe_file("lake/ready", b"ready")
                yield ports[0]
        finally:
            for port in ports:
                for leftover in glob.glob(f"{tempfile.gettempdir()}/seaweedfs-*-{port}.sock"):
                    os.unlink(leftover)


@contextmanager
def alertmanager(folder, port, tells=None):
    """Yields the URL of an Alertmanager that keeps its files in `folder`, and notifies the webhook `tells` at once."""
    hooks = [{"url": tells, "send_resolved": True}] if tells else []
    route = {"receiver": "team", "group_wait": "0s", "group_interval": "1s", "repeat_interval": "1h"}
    config = {
        "route": route | {"group_by": ["..."] if tells else []},
        "receivers": [{"name": "team", "webhook_configs": hooks}],
    }
    Path(folder, "alertmanager.yml").write_text(json.dumps(config))
    flags = "--config.file=alertmanager.yml", "--storage.path=alertmanager", "--cluster.listen-address="
    with process(
        "prometheus-alertmanager", *flags, f"--web.listen-address=127.0.0.1:{port}", cwd=folder
    ) as running:
        wait_until(lambda: listens(port))
        yield f"http://127.0.0.1:{port}"
        running.terminate()  # so that it saves what it has notified
        running.wait(60)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def scheduler(folder, *flags, python=sys.executable):
    """Yields the process of a `dask scheduler` and its scheduler file."""
    file = Path(folder, "scheduler.json")
    loopback = "--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    command = python, "-m", "dask", "scheduler", *loopback, "--scheduler-file", file, *flags
    with process(*command, cwd=folder) as running:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield running, file


def address_in(scheduler_file):
    return json.loads(scheduler_file.read_text())["address"]


@contextmanager
def worker(scheduler_file, *flags, env=None, python=sys.executable):
    """A `dask worker` in a working directory of its own."""
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    options = *loopback, "--nthreads", 1, "--no-nanny", *flags
    command = python, "-m", "dask", "worker", address_in(scheduler_file), *options
    with (
        tempfile.TemporaryDirectory() as folder,
        process(*command, cwd=folder, env=os.environ | (env or {})) as running,
    ):
        yield running


@contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02})
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def webhook():
    """Takes JSON into `.messages`. `.answers` scripts the next statuses; "hang" gives none.

    `.requests` has the path, body, headers and time of each request, and `.retry_after` is the header of each answer.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.requests.append(
                SimpleNamespace(path=self.path, body=body, headers=self.headers, at=time.time())
            )
            answer = server.answers.pop(0) if server.answers else 200
            if answer == "hang":
                with suppress(OSError):
                    self.rfile.read(1)  # until the sender gives up
                return
            if answer == 200:
                server.messages.append(json.loads(body, parse_constant=lambda word: 1 / 0))
            self.send_response(answer)
            self.send_header("Retry-After", server.retry_after)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(b'{"requestId": "1"}')  # which Opsgenie answers

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.messages, server.answers, server.requests, server.retry_after = [], [], [], "0"
    server.url = f"http://127.0.0.1:{server.server_port}/hooks/T0P-S3CRET"
    return serving(server)
