"""Taking the commands out of deploy/, to run them without their platform."""

import os
import re
import shutil
import subprocess
from pathlib import Path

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


class Stub:
    """A `qband` that ends as it is told, and a `date` that passes midnight during the first attempt."""

    def __init__(self, folder, env):
        self.folder, self.env = folder, env | {"PATH": f"{folder}{os.pathsep}{env['PATH']}"}
        if run("date", "-u", "-d", "yesterday", status=None).returncode:
            pytest.skip("`date` is not GNU's")
        scripts = {
            "qband": """
                echo "$*" >> calls
                case $(sed -n "$(wc -l < calls)p" endings) in
                    kill) kill -KILL $$ ;;
                    hang) trap 'kill $!; sleep 0.2; touch stopped; exit 1' TERM; sleep 30 & touch hanging; wait ;;
                    *) exit "$(sed -n "$(wc -l < calls)p" endings)" ;;
                esac""",
            "date": f"""
                [ -s calls ] && now='2013-07-16 00:05 UTC' || now='2013-07-15 23:55 UTC'
                for word; do shift; [ "$word" = yesterday ] && word="$now yesterday"; set -- "$@" "$word"; done
                exec {shutil.which("date")} "$@" """,
        }
        folder.mkdir()
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\ncd '{folder}'{script}\n")
            (folder / name).chmod(0o755)

    def ends(self, *endings):
        (self.folder / "endings").write_text("".join(f"{ending}\n" for ending in endings))
        (self.folder / "calls").write_text("")

    @property
    def days(self):
        """The --date of each attempt."""
        return re.findall(r"--date (\S+)", (self.folder / "calls").read_text())
