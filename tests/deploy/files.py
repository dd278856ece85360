"""Taking the commands out of deploy/, to run them without their platform."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"
DAY = "2013-07-14"  # has a breach, so qband ends with 3


def tool(name):
    return shutil.which(name) or pytest.skip(f"`{name}` is not on PATH")


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200, **options)
    assert status in (None, done.returncode), done.stdout + done.stderr
    return done


def moved(value, places):
    """A text, or each text of a list or dict, with the platform's paths and addresses replaced by ours."""
    if isinstance(value, dict):
        return dict(zip(value, moved(list(value.values()), places), strict=True))
    if isinstance(value, list):
        return [moved(item, places) for item in value]
    return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), value)


def assert_published(output, filesystem=None):
    checks = pq.read_table(f"{output}/checks/day={DAY}", filesystem=filesystem).to_pydict()
    assert sorted(checks["origin"]) == ["EWR", "JFK", "LGA"]
    assert "breach" in checks["verdict"]


def write_hourly_job(folder):
    """folder/nightly.toml, on requests from five hours ago up to the next hour, of which half are too slow."""
    minutes = pd.date_range(
        pd.Timestamp.now("UTC").floor("h") - pd.Timedelta(hours=5), periods=420, freq="min"
    )
    pd.DataFrame({"start_ts": minutes, "ms": [100, 900] * 210}).to_parquet(folder / "requests.parquet")
    (folder / "nightly.toml").write_text("""
        input = { path = "requests.parquet", y = "ms" }
        window = { time = "start_ts", every = "1h", length = "3h", zone = "Asia/Kolkata" }
        band = { gamma = 0.9 }
        check = [{ name = "fast", max = 500 }]
        output = { path = "hourly" }
        cluster = { workers = 0 }
    """)


def last_hour():
    """The partition of that job for the latest hour that has ended."""
    return f"{pd.Timestamp.now('Asia/Kolkata') - pd.Timedelta(hours=1):day=%Y-%m-%d/hour=%H}"


def published_hour(folder):
    """The one partition of that job, which must hold its breach."""
    (partition,) = folder.glob("hourly/checks/day=*/hour=*")
    assert pq.read_table(partition)["verdict"].to_pylist() == ["breach"]
    return f"{partition.parent.name}/{partition.name}"


class Stub:
    """A `qband` that ends as it is told."""

    def __init__(self, folder, env):
        self.folder, self.env = folder, env | {"PATH": f"{folder}{os.pathsep}{env['PATH']}"}
        script = """
            echo "$*" >> calls
            case $(sed -n "$(wc -l < calls)p" endings) in
                kill) kill -KILL $$ ;;
                hang) trap 'kill $!; sleep 0.2; touch stopped; exit 1' TERM; sleep 30 & touch hanging; wait ;;
                *) exit "$(sed -n "$(wc -l < calls)p" endings)" ;;
            esac"""
        folder.mkdir()
        (folder / "qband").write_text(f"#!/bin/sh\ncd '{folder}'{script}\n")
        (folder / "qband").chmod(0o755)

    def ends(self, *endings):
        (self.folder / "endings").write_text("".join(f"{ending}\n" for ending in endings))
        (self.folder / "calls").write_text("")

    @property
    def dates(self):
        """The --date of each attempt."""
        return re.findall(r"--date (\S+)", (self.folder / "calls").read_text())
