import json
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import s3fs

from tests.deploy.files import DEPLOY, assert_published, moved, run, tool
from tests.support.servers import free_ports, process, wait_until


@pytest.fixture
def services(env):
    config = run(tool("docker-compose"), "-f", DEPLOY / "compose.yaml", "config", "--format", "json", env=env)
    return json.loads(config.stdout)["services"]


def test_ports_are_on_loopback_and_the_schedulers_own_is_not_published(services):
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert {(port["host_ip"], port["target"]) for port in ports} == {("127.0.0.1", 8333), ("127.0.0.1", 8787)}


def test_all_of_dask_runs_one_build(services):
    build = services["job"]["build"]
    assert Path(build["context"], build["dockerfile"]) == DEPLOY / "Dockerfile"
    assert services["scheduler"]["build"] == services["worker"]["build"] == build


@pytest.mark.parametrize(("endings", "status"), [([1, "kill", 3], 0), ([2], 2)])
def test_the_job_retries_by_itself(services, stub, endings, status):
    job = services["job"]
    assert job["restart"] == "no"
    stub.ends(*endings, 0)
    run(*job["command"], env=stub.env | job["environment"] | {"QBAND_RETRY_SECONDS": "0"}, status=status)
    assert len(stub.dates) == len(endings)


def test_an_empty_date_is_the_latest_period(stub):
    command = tool("docker-compose"), "-f", DEPLOY / "compose.yaml", "config", "--format", "json"
    job = json.loads(run(*command, env=stub.env | {"QBAND_DATE": ""}).stdout)["services"]["job"]
    stub.ends(0)
    run(*job["command"], env=stub.env | job["environment"])
    assert stub.dates == ["last"]


@pytest.mark.slow
def test_the_services_publish_a_day_to_s3(services, env, tmp_path):
    tool("weed"), tool("wget")
    others = ["s3.port.grpc"]
    others += [f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")]
    s3, comm, dashboard, *spare = ports = free_ports(3 + len(others))
    places = {"8333": s3, "8786": comm, "8787": dashboard, "0.0.0.0": "127.0.0.1", "=/data": f"={tmp_path}"}
    places |= {"http://s3:": "http://127.0.0.1:", "tcp://scheduler:": "tcp://127.0.0.1:"}
    places |= {'"/flights': '"' + services["flights"]["volumes"][0]["source"]}
    places |= {volume["target"]: volume["source"] for volume in services["job"]["volumes"]}

    def start(how, name, *more, program=(), **variables):
        command, own = moved([services[name]["command"], services[name].get("environment", {})], places)
        return how(*program, *command, *more, env=env | own | variables, cwd=tmp_path)

    def remove_sockets():
        for port in ports:
            for leftover in Path(tempfile.gettempdir()).glob(f"seaweedfs-*-{port}.sock"):
                os.unlink(leftover)

    with ExitStack() as stack:
        stack.callback(remove_sockets)
        flags = [f"-{name}={port}" for name, port in zip(others, spare, strict=True)]
        stack.enter_context(start(process, "s3", *flags, program=["weed"]))
        stack.enter_context(start(process, "scheduler"))
        loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny"
        stack.enter_context(start(process, "worker", *loopback))
        health = moved(services["s3"]["healthcheck"]["test"][1:], places)
        wait_until(lambda: run(*health, status=None).returncode == 0)
        start(run, "flights")
        start(run, "job", "--set", "cluster.timeout=60", QBAND_RETRIES="0")

        given = moved(services["job"]["environment"], places)
        options = {"endpoint_url": given["AWS_ENDPOINT_URL"], "key": given["AWS_ACCESS_KEY_ID"]}
        options["client_kwargs"] = {"region_name": given["AWS_DEFAULT_REGION"]}
        assert_published("lake/nightly", s3fs.S3FileSystem(secret=given["AWS_SECRET_ACCESS_KEY"], **options))
        with pytest.raises(PermissionError):
            s3fs.S3FileSystem(secret="wrong", **options).ls("lake")
