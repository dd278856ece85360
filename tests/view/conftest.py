import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support import browsers
from tests.support.jobs import job, write
from tests.support.segments import HOSTILE, segments


@pytest.fixture(scope="session")
def run_on(tmp_path_factory):
    """Runs a job on a table, and returns its output."""

    def run(table, out=None, date="2026-01-01", **sections):
        folder = tmp_path_factory.mktemp("view")
        band = {"gammas": [0.5, 0.9], "kappa": "bonferroni", "simultaneous": "band"} | sections.pop(
            "band", {}
        )
        qb.run(
            job(write(table, folder / "in.parquet"), out or folder / "out", band=band, **sections), date=date
        )
        return out or folder / "out"

    return run


@pytest.fixture(scope="session")
def monitored(run_on):
    """Two days. On the second, "slow" has risen by 20, "gone" is gone, and "tiny" has three rows."""
    settings = {
        "output": {"partition": {"day": "{date}"}},
        "check": [{"name": "median under 30", "gamma": 0.5, "max": 30}],
        "baseline": {"min_effect": 1},
    }
    out = run_on(segments(fast=0, slow=0, worst=50, gone=0), **settings)
    tiny = pa.table({"g": ["tiny"] * 3, "x": [1, 2, 3], "y": [1.0, 2.0, 3.0]})
    dropped = pa.table({"g": ["worst"] * 50, "x": [1] * 50, "y": pa.nulls(50, pa.float64())})
    second = pa.concat_tables([segments(fast=0, slow=20, worst=50), tiny, dropped])
    return run_on(second, out, "2026-01-02", **settings)


@pytest.fixture(scope="session")
def hostile(run_on):
    """Markup in every place where a user's text is shown."""
    table = segments(**dict.fromkeys(HOSTILE, 50)).rename_columns(["<b>g", "$x_$", "<i>$y^$"])
    return run_on(
        table,
        input={"by": ["<b>g"], "x": "$x_$", "y": "<i>$y^$"},
        check=[{"name": "<img src=x onerror=window.hit=1>", "gamma": 0.5, "max": 30}],
    )


@pytest.fixture(scope="session")
def without_x(run_on):
    """Two days of a job without x. On the second, "slow" has risen by 50."""
    settings = {
        "input": {"x": None},
        "band": {"gammas": [0.5], "kappa": "auto"},
        "output": {"partition": {"day": "{date}"}},
        "check": [{"name": "median under 30", "max": 30}],
        "baseline": {},
    }
    out = run_on(segments(fast=0, slow=0, near=20), **settings)
    return run_on(segments(fast=0, slow=50, near=20), out, "2026-01-02", **settings)


@pytest.fixture(scope="session")
def canary(run_on):
    """Against the control, "slow" has risen by 5 and "same" by a little, and "few" has two hosts in each arm."""
    arms = []
    for arm, table in (
        ("control", segments(slow=0, same=0, few=0)),
        ("canary", segments(slow=5, same=0.02, few=5)),
    ):
        hosts = [row % (2 if key == "few" else 23) for row, key in enumerate(table["g"].to_pylist())]
        arms.append(table.append_column("arm", pa.repeat(arm, 1200)).append_column("host", pa.array(hosts)))
    return run_on(
        pa.concat_tables(arms),
        input={"filters": [["arm", "==", "canary"]]},
        band={"gammas": [0.5]},
        baseline={"filters": [["arm", "==", "control"]], "unit": "host", "min_effect": 1},
    )


# The share of slow rows in each hour, up to 04:00 in Zurich on the night on which its clocks repeat 02:00.
# Earlier hours have none, and None is an hour without rows.
_SLOW_SHARES = {
    "calm": (0,),
    "blip": (0.25,),
    "worse": (0.25, 0.25, 0.25, 0.25, 0.9),
    "lasting": (0.5, 0.5, 0.5, 0.5, 0.5),
    "healed": (0.9, 0.9, 0.9, 0, 0),
    "just healed": (0.9, 0),
    "quiet": (None, None),
    "holes": (0,),
}


@pytest.fixture(scope="session")
def hourly(tmp_path_factory):
    """Four hourly runs, from 2026-10-25T01 to T04, of `_SLOW_SHARES`. "holes" lacks half its y in the last."""
    hours, parts = pd.date_range(end="2026-10-25 03:30Z", periods=12, freq="h"), []
    for name, shares in _SLOW_SHARES.items():
        for hour, share in zip(hours, (0,) * (len(hours) - len(shares)) + shares, strict=True):
            if share is not None:
                rows = segments(**{name: 0}).to_pandas().assign(ts=hour)
                rows["y"] += 100 * (rows.index % 20 < 20 * share)
                if name == "holes" and hour == hours[-1]:
                    rows.loc[::2, "y"] = np.nan
                parts.append(rows)
    folder = tmp_path_factory.mktemp("hourly")
    settings = job(
        write(pa.Table.from_pandas(pd.concat(parts, ignore_index=True)), folder / "in.parquet"),
        folder / "out",
        band={"gammas": [0.9], "kappa": "bonferroni"},
        window={"time": "ts", "every": "1h", "length": "6h", "zone": "Europe/Zurich"},
        check=[{"name": "c", "max": 30}],
        baseline={},
    )
    for hour in range(1, 5):
        qb.run(settings, date=f"2026-10-25T0{hour}")
    return folder / "out"


@pytest.fixture
def said(command):
    """The findings of an output with one key, by its value: their rows of one table, as `show --json` has them."""

    def of(out, table="checks"):
        done = command("show", out, "--json")
        assert done.exit_code == 0, done.stderr
        segments = json.loads(done.stdout)["segments"]
        return {segment["group"]["g"]: segment[table][0] for segment in segments if segment[table]}

    return of


def pytest_generate_tests(metafunc):
    """Firefox is slow to drive, so it gets only the tests that are marked for it, unless --every-browser is given."""
    if "browser" in metafunc.fixturenames:
        in_firefox = metafunc.config.getoption("every_browser") or metafunc.definition.get_closest_marker(
            "every_browser"
        )
        metafunc.parametrize(
            "browser", ["chromium", "firefox"] if in_firefox else ["chromium"], indirect=True, scope="module"
        )


@pytest.fixture(scope="module")
def browser(request):
    if not browsers.find(request.param):
        pytest.skip(f"{request.param} is not on PATH; install it, or set {request.param.upper()} to its path")
    with getattr(browsers, request.param)() as running:
        yield running


@pytest.fixture
def opened(browser, command, tmp_path):
    """Opens the report of an output, which must raise no error and ask for no other file."""
    problems = []
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on(
        "request", lambda sent: sent.url.startswith((tmp_path.as_uri(), "data:")) or problems.append(sent.url)
    )

    def open_(out, *flags, fragment=""):
        file = tmp_path / f"report-{len(list(tmp_path.glob('*.html')))}.html"
        done = command("report", out, "--to", file, *flags)
        assert done.exit_code == 0, done.stderr
        page.goto(f"{file.as_uri()}#{fragment}")
        return page

    yield open_
    page.close()
    assert problems == []
