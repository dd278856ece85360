"""The commands of the README and the tutorial do what they say, and the manual's links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig

import pytest

from qband_dist.job.sections import SECTIONS
from tests.support.jobs import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def shell(tmp_path, monkeypatch, command, hook):
    """Runs a block of commands in a copy of jobs/, and returns what they printed or posted.

    qband runs in this process and without a cluster, which spares each command some seconds.
    """
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs", ignore=shutil.ignore_patterns("data"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.setenv("ALERT_URL", hook.url)

    def qband(line):
        arguments = shlex.split(line.partition("||")[0], comments=True)[1:]
        done = command(*arguments, *(["--workers", 0] if arguments[0] == "run" else []))
        assert done.exit_code == (3 if re.search("exit status|exits with 3", line) else 0), done.output
        return done.output

    def run(block):
        hook.messages.clear()
        shown = []
        for part in re.split(r"^(qband .*)", block, flags=re.MULTILINE):
            if part.startswith("qband "):
                shown.append(qband(part))
            else:
                subprocess.run(["bash", "-ec", part], check=True)
        return "\n".join([*shown, *(message["text"] for message in hook.messages)])

    return run


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def assert_shown(block, shown):
    """Each line of a text block must be in the output; … stands for any text."""
    for line in block.splitlines():
        assert re.search(".+".join(map(re.escape, line.split("…"))), shown), shown


@pytest.mark.slow
def test_the_readmes_example(shell, tmp_path):
    job = tmp_path / "jobs/requests.toml"
    job.write_text(job.read_text().replace("# [alert]\n# webhook", "[alert]\nwebhook"))
    blocks = blocks_of("README.md")
    install, commands = next(content for kind, content in blocks if kind == "sh").split("\n", 1)
    assert "pip install" in install
    shown = shell(commands)
    alert, summary = (content for kind, content in blocks if kind == "text")
    assert_shown(alert + summary, shown)
    assert "Note:" not in shown
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_tutorial(shell, tmp_path):
    shown = ""
    for kind, content in blocks_of("docs/tutorial.md"):
        if kind == "sh":
            shown = shell(content)
        else:
            assert_shown(content, shown)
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
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken


def test_the_architecture_names_files_that_exist():
    names = re.findall(r"`(\w[\w/]*(?:/|\.py))`", (ROOT / "docs/architecture.md").read_text())
    folders = [ROOT, ROOT / "docs", ROOT / "qband_dist", ROOT / "qband_dist/view"]
    assert {name for name in names if not any((folder / name).exists() for folder in folders)} == {"_qband/"}


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_of_a_job_is_documented(section):
    page = (ROOT / "docs/job-file.md").read_text()
    assert not [key for key in SECTIONS[section].model_fields if not re.search(rf"[`.]{key}`", page)]
