from tests.deploy.files import run, tool
from tests.support.jobs import ROOT


def test_actionlint_accepts_the_workflow():
    run(tool("actionlint"), ROOT / ".github/workflows/ci.yml")
