import shutil
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pyarrow as pa
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import qband_dist as qb
from qband_dist.results.reader import Results
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.panels import PanelReader
from qband_dist.view.plots.figure import draw_panel
from tests.support.segments import segments

INF = np.inf
KINDS = {
    "float": (lambda i: i / 4, float),
    "decimal": (lambda i: Decimal(i) / 4, float),
    "date": (lambda i: date(2026, 1, 1) + timedelta(i), date2num),
    "timestamp": (lambda i: datetime(2026, 1, 1) + timedelta(hours=i), date2num),
    "zoned": (lambda i: datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=i), date2num),
    "duration": (lambda i: timedelta(minutes=i), timedelta.total_seconds),
}


def axes():
    return FigureCanvasAgg(Figure()).figure.add_subplot()


def made(lower, upper, direction="increasing"):
    """A band with these bounds at x = 0, 10, 20, …"""
    x = 10 * np.arange(len(lower))
    band = qb.band(x, x, 0.5, direction=direction, kappa="bonferroni")
    return replace(band, lower=np.array(lower, float), upper=np.array(upper, float), estimate=x * np.nan)


def colour(ax, x, y):
    """What a reader sees at this point."""
    ax.legend().remove()
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return tuple(np.asarray(ax.figure.canvas.buffer_rgba())[-row - 1, column, :3].tolist())


def shaded(ax, x):
    return [y for y in range(1, 12, 2) if colour(ax, x, y) != (255, 255, 255)]


def line(ax, label):
    return next(found for found in ax.lines if found.get_label() == label)


def svg_texts(file):
    return [node.text for node in ElementTree.parse(file).iter("{http://www.w3.org/2000/svg}text")]


def panel_of(out, name):
    """A segment's panel of the median, and axes on which it is drawn."""
    findings, ax = read_findings(Results.open(out).latest), axes()
    group = next(group for group in range(findings.n_groups) if findings.name_of(group) == name)
    panel = PanelReader(findings, [group]).panels([group])[group, 0.5]
    draw_panel(ax, findings, panel)
    return panel, ax


def labels(ax):
    return ax.get_legend_handles_labels()[1]


def test_rising_band_takes_lower_from_the_left_and_upper_from_the_right():
    ax = made([0, 4, 8], [2, 6, 12]).plot(axes())
    assert shaded(ax, 1) == shaded(ax, 9) == [1, 3, 5]
    assert shaded(ax, 11) == shaded(ax, 19) == [5, 7, 9, 11]


def test_falling_band_swaps_the_sides():
    ax = made([8, 4, 0], [12, 6, 2], "decreasing").plot(axes())
    assert shaded(ax, 1) == shaded(ax, 9) == [5, 7, 9, 11]
    assert shaded(ax, 11) == shaded(ax, 19) == [1, 3, 5]


def test_infinite_side_runs_to_the_edge_wherever_that_is_moved():
    ax = made([-INF, 4, 8], [2, 6, INF]).plot(axes())
    assert 1 < ax.get_ylim()[0] < ax.get_ylim()[1] < 9
    ax.set_ylim(-1e9, 1e9)
    white = (255, 255, 255)
    assert colour(ax, 5, -0.98e9) == colour(ax, 15, 0.98e9) != white
    assert colour(ax, 5, 0.98e9) == colour(ax, 15, -0.98e9) == white


@pytest.mark.parametrize(("lower", "upper", "x"), [([0, 8, 8], [2, 4, 4], 15), ([0, 8, 8], [2, 4, 12], 10)])
def test_crossing_shows_even_at_one_x(lower, upper, x):
    ax = made(lower, upper).plot(axes())
    assert "crossed" in [text.get_text() for text in ax.get_legend().texts]
    red, green, _ = colour(ax, x, 6)
    assert red > green + 40


@pytest.mark.parametrize(
    ("x", "y"), [([], []), ([1], [1.0]), ([1] * 50, range(50)), (range(50), [INF] * 50), ([1, 2], [1, 2])]
)
def test_degenerate_bands_draw(x, y):
    ax = qb.band(x, y, 0.5, kappa="bonferroni").plot(axes(), limit=3)
    ax.figure.canvas.draw()
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert not len(x) or ax.get_xlim()[0] <= min(x) <= max(x) <= ax.get_xlim()[1]


def test_new_axes_hold_estimate_baseline_and_limit():
    matplotlib.use("agg")
    from matplotlib import pyplot

    new, old = (qb.band(range(200), np.arange(200) + shift, 0.9, kappa="bonferroni") for shift in (50, 0))
    ax = new.plot(baseline=old, limit=120)
    pyplot.close(ax.figure)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "baseline",
        "p90 estimate",
        "95% band",
        "limit",
    ]
    assert line(ax, "p90 estimate").get_ydata().tolist() == new.estimate.tolist()
    assert list(line(ax, "limit").get_ydata()) == [120, 120]


def test_bad_options_name_the_cure():
    band = made([0, 1], [2, 3])
    with pytest.raises(qb.JobError, match=r"list of \[x, limit\] points"):
        band.plot(axes(), limit=[1, 2])
    with pytest.raises(qb.InputError, match="baseline must be a Band whose x is a number"):
        band.plot(axes(), baseline=qb.band([date(2026, 1, 1)], [1], 0.5, kappa="bonferroni"))


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_x(name, command, run_on, tmp_path):
    typed, placed = KINDS[name]
    table, limit = segments(a=0), [[typed(2), 1], [typed(12), 5]]
    table = table.set_column(1, "x", pa.array([typed(x) for x in table["x"].to_pylist()]))
    out = run_on(table, check=[{"name": "c", "gamma": 0.5, "max": limit}])
    ax, published = qb.read(out).band(0.5, g="a").plot(axes(), limit=limit), panel_of(out, "g=a")[1]
    assert line(ax, "p50 estimate").get_xdata()[-1] == placed(typed(19))
    for each in (ax, published):
        assert line(each, "limit").get_xydata().tolist() == [[placed(typed(2)), 1], [placed(typed(12)), 5]]
    assert line(published, "breach").get_xdata().tolist() == [placed(typed(2)), placed(typed(12))]
    assert "breach" in command("show", out).stdout
    assert command("report", out, "--to", tmp_path / "a.html").exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_formats(command, monitored, tmp_path, ending, start):
    file = tmp_path / "new" / f"a.{ending}"
    assert command("plot", monitored, "--to", file, "--group", "g=slow", "--gamma", "p90").exit_code == 0
    assert file.read_bytes().startswith(start)


def test_draws_what_needs_attention_worst_first(command, monitored, tmp_path):
    done = command("plot", monitored, "--to", tmp_path / "a.svg", "--gamma", 0.5)
    texts = svg_texts(tmp_path / "a.svg")
    assert [text for text in texts if text.startswith("g=")] == [
        "g=worst (p50)",
        "g=slow (p50)",
        "g=tiny (p50)",
    ]
    assert {"baseline", "estimate", "95% band", "limit", "breach", "change"} <= set(texts)
    assert "Left out 1 more, of which 0 need attention" in done.stdout


def test_chooses_groups_by_typed_and_null_keys(command, run_on, tmp_path):
    table = segments(a=0, b=0, c=0).append_column("n", pa.array([1.0] * 400 + [None] * 400 + [3.0] * 400))
    out = run_on(table, input={"by": ["g", "n"]}, band={"gammas": [0.5]})
    command("plot", out, "--to", tmp_path / "a.svg", "--group", "n=1", "--group", "n=null")
    titles = [text for text in svg_texts(tmp_path / "a.svg") if text.startswith("g=")]
    assert titles == ["g=a, n=1.0 (p50)", "g=b, n=null (p50)"]
    assert (
        "No segment has all"
        in command("plot", out, "--to", "a.svg", "--group", "n=1", "--group", "g=b").stderr
    )


def test_a_job_without_keys(command, run_on, tmp_path):
    out = run_on(segments(a=0), input={"by": []})
    command("plot", out, "--to", tmp_path / "a.svg")
    assert {"all rows (p50)", "all rows (p90)"} <= set(svg_texts(tmp_path / "a.svg"))
    assert "2 ok" in command("show", out).stdout
    assert command("report", out, "--to", tmp_path / "a.html").exit_code == 0


def test_keys_stay_text(command, hostile, tmp_path):
    assert command("plot", hostile, "--to", tmp_path / "a.svg").exit_code == 0
    text = " ".join(svg_texts(tmp_path / "a.svg"))
    for kept in ("<b>g=$x$ $\\frac$", "</script><script>", "$x_$", "p50 of <i>$y^$", "\\x1b[2J"):
        assert kept in text


def test_baseline_is_found_after_it_was_replaced(run_on):
    out = run_on(segments(a=0, b=7), baseline={})
    old = qb.read(out).band(0.5, g="b")
    run_on(segments(b=20), out, "2026-01-02", baseline={})
    panel = panel_of(out, "g=b")[0]
    assert panel.baseline.upper.tolist() == old.upper.tolist()
    assert panel.curve.upper.tolist() == qb.read(out).band(0.5, g="b").upper.tolist()


def test_baseline_elsewhere_with_other_key_order_and_then_gone(command, run_on, tmp_path):
    table = segments(a=0, b=7).append_column("n", pa.array([1] * 800))
    old = run_on(table, input={"by": ["n", "g"]}, cluster={"batch_rows": 100})
    out = run_on(table, input={"by": ["g", "n"]}, baseline={"path": str(old)})
    assert (
        panel_of(out, "g=b, n=1")[0].baseline.lower.tolist()
        == qb.read(old).band(0.5, g="b", n=1).lower.tolist()
    )
    shutil.rmtree(old)
    done = command("plot", out, "--to", tmp_path / "a.svg", "--group", "g=a")
    assert "can no longer be read and is not drawn" in done.stdout
    assert "baseline" not in svg_texts(tmp_path / "a.svg")


def test_a_thinned_band_is_never_drawn_narrower(run_on):
    x = np.arange(8000)
    out = run_on(pa.table({"g": ["a"] * len(x), "x": x, "y": x * 1.0}), band={"gammas": [0.5]})
    band, ax = qb.read(out).band(g="a"), panel_of(out, "g=a")[1]
    estimate, lower, upper = ax.lines
    assert len(estimate.get_xdata()) <= 2001 < len(band.x)
    between = x[:-1] + 0.5
    drawn = [bound.get_ydata()[bound.get_xdata().searchsorted(between)] for bound in (lower, upper)]
    assert (drawn[0] <= band.at(between)[0]).all()
    assert (drawn[1] >= band.at(between)[1]).all()


def test_a_range_past_the_data_shows_the_open_side(run_on):
    out = run_on(segments(a=0), check=[{"name": "c", "gamma": 0.5, "max": 30, "x_range": [10, INF]}])
    ax = panel_of(out, "g=a")[1]
    assert 5 < ax.get_xlim()[0] < 10 and 19 < ax.get_xlim()[1] < 30
    assert line(ax, "limit").get_xydata().tolist() == [[10, 30], [ax.get_xlim()[1], 30]]
    ax.grid(False)
    assert colour(ax, 18, 25) == (255, 255, 255) != colour(ax, 21, 25)


@pytest.mark.slow
def test_a_crossed_baseline_is_not_drawn_as_if_this_band_were_crossed():
    ax = made([0, 1, 2], [1, 2, 3]).plot(axes(), baseline=made([0, 8, 8], [2, 4, 4]))
    assert labels(ax) == ["baseline, itself crossed", "p50 estimate", "95% band"]
    assert colour(ax, 15, 6) == (255, 255, 255)


def test_every_breached_stretch_is_drawn(run_on):
    zigzag = [[0, -10], [4, -10], [5, 30], [11, 30], [12, -10], [19, -10]]
    panel, _ = panel_of(run_on(segments(a=0), check=[{"name": "c", "gamma": 0.5, "max": zigzag}]), "g=a")
    assert [(stretch.start, stretch.end) for stretch in panel.stretches] == [(0, 4), (12, 19)]


def test_each_group_gets_its_own_limit_and_none_where_the_check_is_not_for_it(run_on, tmp_path):
    (tmp_path / "limits.csv").write_text("g,max\na,5\nc,7\n")
    check = {
        "name": "c",
        "gamma": 0.5,
        "max": 99,
        "limits": str(tmp_path / "limits.csv"),
        "where": {"g": ["a", "b"]},
    }
    out = run_on(segments(a=0, b=0, c=0), check=[check])
    assert [line(panel_of(out, name)[1], "limit").get_ydata()[0] for name in ("g=a", "g=b")] == [5, 99]
    assert "limit" not in labels(panel_of(out, "g=c")[1])


def test_without_x_it_draws_intervals(without_x):
    _, ax = panel_of(without_x, "g=slow")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["baseline", "current"]
    assert labels(ax) == ["baseline", "estimate", "95% interval", "limit"]
    band = qb.band(None, range(100), 0.5)
    lower, upper = band.at()
    ax = band.plot(axes(), limit=30)
    assert colour(ax, 0, lower + 2) == colour(ax, 0, upper - 2) != colour(ax, 0, lower - 2)
    with pytest.raises(qb.InputError, match="has no x, so its limit cannot be a line"):
        band.plot(axes(), limit=[[0, 1], [1, 2]])


def test_a_canary_has_both_bands(canary):
    panel, ax = panel_of(canary, "g=slow")
    assert panel.curve.lower.tolist() == pytest.approx(panel.baseline.lower + 5)
    assert {"baseline", "95% band", "change"} <= set(labels(ax))


@pytest.mark.parametrize("huge", [sys.float_info.max, float(np.finfo(np.float32).max), 2.0**63])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_y_is_off_the_scale_and_leaves_the_rest_readable(huge, sign):
    x = np.arange(400) % 20
    band = qb.band(sign * x, sign * np.where(x > 9, huge, x), 0.5, kappa="bonferroni")
    ax = band.plot(axes(), limit=sign * huge)
    ax.figure.canvas.draw()
    assert "off the scale" in labels(ax)
    assert 5 < np.ptp(ax.get_ylim()) < 15
