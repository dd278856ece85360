"""The tutorial's commands do what it says, and the manual's links lead somewhere."""

import os
import re
import subprocess
import sysconfig

import pytest

from qband_dist.job.sections import SECTIONS
from tests.support import servers
from tests.support.jobs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    """Each line of a text block must be printed or posted by the commands above it; … stands for any text."""
    (tmp_path / "jobs").symlink_to(ROOT / "jobs")
    blocks = re.findall(r"```(sh|text)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    env = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    shown = ""
    with servers.webhook() as hook:
        for kind, content in blocks:
            if kind == "sh":
                hook.messages.clear()
                done = subprocess.run(
                    ["bash", "-ec", content],
                    cwd=tmp_path,
                    env=env | {"ALERT_URL": hook.url},
                    capture_output=True,
                    text=True,
                )
                assert done.returncode == 0, done.stdout + done.stderr
                assert ("exit status 3" in done.stdout) == ("exit status" in content)
                shown = "\n".join([done.stdout, *(message["text"] for message in hook.messages)])
            for line in content.splitlines() if kind == "text" else ():
                assert re.search(".+".join(map(re.escape, line.split("…"))), shown), shown
    assert "tenant-07" in shown
    assert (tmp_path / "report.html").exists()


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_has_its_target():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_of_a_job_is_documented(section):
    page = (ROOT / "docs/job-file.md").read_text()
    assert not [key for key in SECTIONS[section].model_fields if not re.search(rf"[`.]{key}`", page)]
