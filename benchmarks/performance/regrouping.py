import shutil
import uuid

import dask
import dask.dataframe as dd
import psutil
import s3fs

import qband_dist as qb
from tests.support import servers

from ..page import Section, table, text
from .common import cluster, fresh_folder, job_on, lake, seconds

TITLE = "Regrouping: staging or Dask's P2P shuffle"


def staged(client, source, out, options):
    """The read and sort stages, and the whole job."""
    job = job_on(source, f"{out}/{uuid.uuid4().hex}")
    job["input"]["storage_options"] = job["output"]["storage_options"] = options
    taken = qb.run(job, client=client).summary["seconds"]
    return taken["read"] + taken["sort"], taken["total"]


def _sort(frame):
    from qband_dist.rows import Roles
    from qband_dist.stats.method import Method
    from qband_dist.tables.frames import as_array
    from qband_dist.tables.prepare import Preparation, prepare

    rows = Roles(by=("g",), x="x", y="y").table(lambda use: as_array(frame[use.name], use.name))
    return [len(prepare(rows, Preparation(method=Method())))]


def shuffled(client, source, options):
    frame = dd.read_parquet(source, storage_options=options or None).shuffle(
        "g", npartitions=16, shuffle_method="p2p"
    )
    return seconds(
        lambda: client.gather(client.compute([dask.delayed(_sort)(part) for part in frame.to_delayed()]))
    )


def server_seconds():
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children() if child.name() == "weed")


def compare(source, out, options):
    with cluster() as client:
        before = server_seconds()
        ours, whole = staged(client, source, out, options)
        server = server_seconds() - before
        theirs = shuffled(client, source, options)
    return [
        f"{ours:.1f}",
        f"{theirs:.1f}",
        f"{ours / theirs:.2f}",
        f"{whole:.1f}",
        f"{server:.1f}" if server else "",
    ]


def section():
    rows = [["local disk", *compare(lake(), fresh_folder(), {})]]
    if shutil.which("weed"):
        with servers.seaweed() as port:
            options = servers.s3_options(port)
            s3fs.S3FileSystem(**options).put(lake(), "lake/in", recursive=True)
            rows.append(["SeaweedFS on the same cores", *compare("s3://lake/in", "s3://lake/out", options)])
    about = """Seconds from the job's Parquet files to 16 sorted batches, on 2 workers, one run of each. P2P keeps
    its batches in the workers' memory and on their own disks. Staging sends every row through the storage twice, and
    here the S3 server takes its time from the same two cores. qband stages on S3 too, even where P2P is faster:
    only work that is in storage can be resumed after the scheduler or the client has died."""
    head = ["storage", "staging", "P2P", "ratio", "the whole job, staged", "CPU of the server in it"]
    finding = f"On a local disk, staging takes {rows[0][3]} of P2P's time."
    return Section(finding, [text(about), table(head, rows)])
