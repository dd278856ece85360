from importlib.metadata import PackageNotFoundError, distribution
from urllib.request import urlopen

import jsonschema
import pytest
import yaml

from tests.deploy.files import (
    DAY,
    DEPLOY,
    assert_published,
    last_hour,
    moved,
    published_hour,
    run,
    tool,
    write_hourly_job,
)
from tests.support.servers import free_ports, process

KINDS = {item["kind"]: item for item in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
JOB, CLUSTER = KINDS["CronJob"]["spec"]["jobTemplate"]["spec"], KINDS["DaskCluster"]["spec"]
(RUNNER,) = JOB["template"]["spec"]["containers"]
(SCHEDULER,), (WORKER,) = (CLUSTER[part]["spec"]["containers"] for part in ("scheduler", "worker"))
SCHEDULED = "qband-29969400"  # as a CronJob names its Jobs


@pytest.mark.parametrize(
    ("ending", "fate"),
    [(0, "done"), (3, "done"), (4, "done"), (2, "FailJob"), (1, "retry"), ("kill", "retry")],
)
def test_the_fate_of_a_pod(stub, ending, fate):
    stub.ends(ending, 0)
    status = run(*RUNNER["command"], env=stub.env | {"JOB_NAME": SCHEDULED}, status=None).returncode
    fates = {0: "done"}
    for rule in JOB["podFailurePolicy"]["rules"]:
        if codes := rule.get("onExitCodes"):
            assert (codes["operator"], codes["containerName"]) == ("In", RUNNER["name"])
            fates |= dict.fromkeys(codes["values"], rule["action"])
    assert fates.get(status, "retry" if JOB["backoffLimit"] else "lost") == fate
    assert stub.dates == ["last"]
    assert JOB["template"]["spec"]["restartPolicy"] == "Never"  # or the policy is refused


@pytest.mark.parametrize(
    ("name", "status", "dates"),
    [
        (SCHEDULED, 0, ["last"]),
        ("qband-day-2013-03-09", 0, ["2013-03-09"]),
        ("qband-day-2013-03-09t14", 0, ["2013-03-09t14"]),
        ("qband-manual-7", 2, []),
        ("qband-202612250200", 2, []),
    ],
)
def test_the_period_comes_from_the_name_of_the_job(stub, name, status, dates):
    stub.ends(0)
    run(*RUNNER["command"], env=stub.env | {"JOB_NAME": name}, status=status)
    assert stub.dates == dates


@pytest.mark.slow
def test_the_pods_publish_a_day(env, lake, tmp_path):
    comm, dashboard = free_ports(2)
    service = f"{KINDS['DaskCluster']['metadata']['name']}-scheduler:"
    places = {"8786": comm, ":8787": f"127.0.0.1:{dashboard}", service: "127.0.0.1:"}
    places |= {"$(DASK_WORKER_NAME)": "worker-1", RUNNER["volumeMounts"][0]["mountPath"]: DEPLOY}
    given = moved({item["name"]: item.get("value", f"qband-day-{DAY}") for item in RUNNER["env"]}, places)
    scheduler, worker, runner = moved([part["command"] for part in (SCHEDULER, WORKER, RUNNER)], places)
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny"
    address = {"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{comm}"}
    assert given["DASK_SCHEDULER_ADDRESS"] == address["DASK_SCHEDULER_ADDRESS"]
    with (
        process(*scheduler, "--host", "127.0.0.1", env=env, cwd=tmp_path),
        process(*worker, *loopback, env=env | address, cwd=tmp_path),
    ):
        done = run(*runner, env=env | given | {"QBAND_LAKE": str(lake)})
        probe = f"http://127.0.0.1:{dashboard}{SCHEDULER['readinessProbe']['httpGet']['path']}"
        with urlopen(probe, timeout=10) as answer:
            assert answer.status == 200
    assert "Local cluster" not in done.stderr
    assert_published(lake / "nightly")


@pytest.mark.slow
def test_a_job_by_hand_publishes_the_hour_in_its_name(env, tmp_path):
    write_hourly_job(tmp_path)
    hour = last_hour()
    name = moved(hour, {"day=": "qband-day-", "/hour=": "t"})
    run(*moved(RUNNER["command"], {"/etc/qband": tmp_path}), env=env | {"JOB_NAME": name})
    assert published_hour(tmp_path) == hour


def test_kustomize_gives_all_pods_one_image_and_the_job_its_file():
    items = list(yaml.safe_load_all(run(tool("kubectl"), "kustomize", DEPLOY).stdout))
    kinds = {item["kind"]: item["spec"] for item in items if "spec" in item}
    maps = {item["metadata"]["name"]: item["data"] for item in items if item["kind"] == "ConfigMap"}
    pod = kinds["CronJob"]["jobTemplate"]["spec"]["template"]["spec"]
    pods = pod, kinds["DaskCluster"]["scheduler"]["spec"], kinds["DaskCluster"]["worker"]["spec"]
    (image,) = {each["containers"][0]["image"] for each in pods}
    assert image != RUNNER["image"]
    assert "nightly.toml" in maps[pod["volumes"][0]["configMap"]["name"]]
    assert "QBAND_LAKE" in maps[pod["containers"][0]["envFrom"][0]["configMapRef"]["name"]]


@pytest.mark.parametrize("kind", ["CronJob", "NetworkPolicy"])
def test_kubernetes_schema(kind):
    schemas = pytest.importorskip("kubernetes_validate", reason="kubernetes-validate is not installed")
    schemas.validate(KINDS[kind], "1.31", strict=True)  # the oldest that the file is for


def closed(schema):
    """The API server would drop an unknown field, where JSON Schema lets it pass."""
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if "properties" in schema else {}
    return strict | {key: closed(value) for key, value in schema.items()}


def test_the_operators_schema():
    try:
        files = distribution("dask-kubernetes").files
    except PackageNotFoundError:
        pytest.skip("dask-kubernetes is not installed")
    (crd,) = [yaml.safe_load(file.read_text()) for file in files if file.match("crds/daskcluster.yaml")]
    (version,) = crd["spec"]["versions"]
    assert KINDS["DaskCluster"]["apiVersion"] == f"{crd['spec']['group']}/{version['name']}"
    jsonschema.validate(CLUSTER, closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
