"""Every public function, class and method explains itself, with an example that runs."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import qband_dist as qb
from tests.support.jobs import ROOT

CLASSES = (qb.Band, qb.Result)
PUBLIC = {name: getattr(qb, name) for name in qb.__all__}
PUBLIC = {name: item for name, item in PUBLIC.items() if not name.endswith(("Error", "Warning"))}
PUBLIC |= {"Job.load": qb.Job.load} | {
    f"{cls.__name__}.{name}": method
    for cls in CLASSES
    for name, method in inspect.getmembers(cls)
    if inspect.isfunction(method) and not name.startswith("_")
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As a clone in which the commands of jobs/monitor.toml were run."""
    folder = tmp_path_factory.mktemp("clone")
    (folder / "jobs").mkdir()
    for entry in (ROOT / "jobs").iterdir():
        (folder / "jobs" / entry.name).symlink_to(entry)
    for day in ("2013-03-31", "2013-06-30"):
        qb.run(qb.Job.load(folder / "jobs/monitor.toml", {"cluster.workers": 0}), date=day)
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)
    assert outcome.attempted


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if not inspect.isclass(item)])
def test_each_parameter_and_the_result_are_described(name):
    text = inspect.getdoc(PUBLIC[name])
    lines = text.partition("Parameters\n")[2].partition("Returns\n")[0].splitlines()
    headings = (line.partition(" : ")[0] for line in lines if not line.startswith(" "))
    described = {word.strip(" *") for heading in headings for word in heading.split(",")}
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= described
    assert "Returns\n" in text
