"""Counted and sampled rows, against the same rows written out and against the binomial law."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import qband_dist as qb
from tests.support.jobs import job, job_file, sample, write, write_lake

SAMPLED = {"sample_rate": "rate", "max_sample_rate": 10}
METHODS = [
    {},
    {"block": "hour"},
    {"block": "hour", "max_block_rows": 5},
    {"shape": "convex", "missing_y": "inf"},
    {
        "check": {"name": "slo", "max": 50, "gamma": 0.5},
        "window": {"time": "day", "length": "3d"},
        "date": "2026-03-03",
    },
    {"filters": [["arm", "==", 1]], "baseline": {"filters": [["arm", "==", 0]], "unit": "hour"}},
    {
        "filters": [["arm", "==", 1]],
        "baseline": {"filters": [["arm", "==", 0]], "unit": "row"},
        "gate": {"margin": 9},
    },
]


def log(rows=400, seed=0):
    rng, frame = np.random.default_rng(seed), sample(rows, seed=seed).to_pandas()
    frame.loc[::50, "y"] = np.nan
    hour = rng.integers(0, 72, rows)
    day = pd.Timestamp("2026-03-01") + pd.to_timedelta(hour // 24, "D")
    return frame.assign(
        hour=hour, day=day, arm=hour % 2, n=rng.integers(0, 6, rows), rate=rng.choice([1, 2.5, 10], rows)
    )


def assert_same_tables(first, second):
    for table in first.summary["tables"]:
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))
    assert first.summary["rows_thinned"] == second.summary["rows_thinned"]


@pytest.mark.parametrize("rates", [{}, SAMPLED], ids=["all", "sampled"])
@pytest.mark.parametrize("method", METHODS)
def test_a_row_with_a_count_is_that_many_rows_in_any_order(method, rates):
    counted = log()
    written_out = counted.loc[counted.index.repeat(counted.n)].sample(frac=1, random_state=1)
    assert_same_tables(
        qb.analyze(counted, "x", "y", "g", gamma=0.5, count="n", **rates, **method),
        qb.analyze(written_out, "x", "y", "g", gamma=0.5, **rates, **method),
    )


def test_files_batches_and_workers_change_nothing(tmp_path, client):
    rows, weights = log(3000), {"count": "n", **SAMPLED}
    write(pa.table(rows), tmp_path / "one")
    write_lake(pa.table(rows.sample(frac=1, random_state=1)), tmp_path / "three")
    here = qb.run(job(tmp_path / "one", tmp_path / "a", input=weights))
    settings = job(tmp_path / "three", tmp_path / "b", input=weights) | {"cluster": {"batch_rows": 500}}
    assert_same_tables(here, qb.run(settings, client=client))
    summary = here.summary
    assert summary["rows"] + summary["rows_dropped"] + summary["rows_thinned"] == rows.n.sum()


def test_equal_rows_are_drawn_independently_in_each_segment_and_by_each_seed():
    frame = pd.DataFrame({"g": range(1000), "y": 1.0, "n": 40, "rate": 2.5})
    kept = [
        qb.analyze(frame, y="y", by="g", gamma=0.5, count="n", seed=seed, **SAMPLED).groups.n_rows
        for seed in (0, 1)
    ]
    edges = np.array([-1, 6, 8, 9, 10, 11, 13, 40])
    for each in kept:
        expected = np.diff(stats.binom.cdf(edges, 40, 0.25)) * len(frame)
        assert stats.chisquare(np.histogram(each, edges + 0.5)[0], expected).pvalue > 0.01
    assert abs(np.corrcoef(*kept)[0, 1]) < 0.1


def test_a_row_keeps_its_draw_while_the_window_slides():
    rows = log(3000)
    rows["g"] = rows.day.astype(str)
    days = [
        qb.analyze(
            rows, "x", "y", "g", gamma=0.5, window={"time": "day", "length": "2d"}, date=day, **SAMPLED
        ).bands
        for day in ("2026-03-02", "2026-03-03")
    ]
    pd.testing.assert_frame_equal(*(bands[bands.g == "2026-03-02"].reset_index(drop=True) for bands in days))


def tail_sampled(segments=20, rows=20_000):
    """A log that keeps each request over 2, and a tenth of the others. The p95 of all is 3."""
    rng = np.random.default_rng(0)
    y = rng.exponential(size=segments * rows)
    frame = pd.DataFrame({"g": np.arange(len(y)) // rows, "y": y, "rate": np.where(y > 2, 1, 10)})
    return frame[rng.random(len(y)) < 1 / frame.rate]


def test_a_log_that_keeps_all_slow_rows_gives_no_false_breach():
    given = {"y": "y", "by": "g", "check": {"name": "slo", "gamma": 0.95, "max": 3.0}}
    assert qb.analyze(tail_sampled(), **given).summary["verdicts"] == {"breach": 20}
    even = qb.analyze(tail_sampled(), **given, **SAMPLED)
    assert "breach" not in even.summary["verdicts"]
    assert ((even.bands.lower < -np.log(0.05)) & (-np.log(0.05) < even.bands.upper)).all()


def test_a_segment_whose_rows_are_all_thinned_out_is_still_there():
    frame = pd.DataFrame({"g": ["a"] + ["b"] * 99, "y": 1.0, "rate": [1] + [1e6] * 99})
    found = qb.analyze(
        frame,
        y="y",
        by="g",
        check={"name": "slo", "gamma": 0.5, "max": 2},
        sample_rate="rate",
        max_sample_rate=1e6,
    )
    assert (found.checks.verdict.tolist(), found.groups.n_rows.tolist()) == (["undecided", "pass"], [0, 99])


def test_the_largest_rate_may_follow_the_keys_and_x_alone():
    rows = log(2000).assign(rate=2)
    given = {"x": "x", "y": "y", "by": "g", "gamma": 0.5, "sample_rate": "rate", "max_sample_rate": "most"}
    by_key = qb.analyze(rows.assign(most=np.where(rows.g == "a", 2, 20)), **given).groups.n_rows
    assert by_key[0] == rows[rows.g == "a"].y.count() > 5 * by_key[1]
    by_x = rows.assign(most=2 + rows.x)
    assert qb.analyze(by_x, **given).summary["rows_thinned"] > 1000
    with pytest.raises(qb.InputError, match='scope = "overall"'):
        qb.analyze(by_x, **given, check={"name": "slo", "max": 1, "scope": "overall"})
    with pytest.raises(qb.InputError, match="same keys and x"):
        qb.analyze(rows.assign(most=2 + rows.arm), **given)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("rate", 11, "is 11 in a row of .*odd.parquet. That is over input.max_sample_rate"),
        ("rate", 0.1, "is 0.1 in a row of .*odd.parquet. A rate is"),
        ("rate", None, "is missing in a row of .*odd.parquet"),
        ("n", 1.5, "is 1.5 in a row of .*odd.parquet. A count is a whole number"),
        ("n", -1, "is -1 in a row of .*odd.parquet"),
        ("n", None, "is missing in a row of .*odd.parquet"),
        ("n", 1e12, "in a row of .*odd.parquet. A count may be"),
    ],
)
def test_a_bad_weight_names_its_file(tmp_path, column, value, words):
    rows = log(10).assign(n=1.0)
    write(pa.table(rows), tmp_path / "in/sound.parquet")
    write(pa.table(rows.assign(**{column: value})), tmp_path / "in/odd.parquet")
    with pytest.raises(qb.InputError, match=words):
        qb.run(job(tmp_path / "in", tmp_path / "out", input={"count": "n", **SAMPLED}))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sample_rate": "rate"}, "needs max_sample_rate"),
        ({"max_sample_rate": 10}, "needs sample_rate"),
        ({"sample_rate": "rate", "max_sample_rate": 0.01}, "at least 1"),
        ({"sample_rate": "rate", "max_sample_rate": "Rate"}, "a column of their own"),
        ({"count": "g"}, "needs numbers"),
    ],
)
def test_wrong_settings(given, words):
    with pytest.raises(qb.QbandError, match=words):
        qb.analyze(log(10), "x", "y", gamma=0.5, **given)


def test_memory_goes_by_the_rows_that_counts_stand_for(tmp_path, command):
    rows = sample(300).append_column("n", [[1] * 300])
    whale = sample(20, ["whale"]).append_column("n", [[10**7] * 20])
    write_lake([rows, whale], tmp_path / "in")
    settings = job(tmp_path / "in", tmp_path / "out", input={"count": "n"}, cluster={"memory_limit": "1GB"})
    planned = command("plan", job_file(settings, tmp_path / "job.toml"), "--json").output
    assert '"rows": 200000300' in planned
    summary = qb.run(settings).summary
    assert (summary["too_large"][0]["rows"], summary["outcomes"]["too-large"]) == (2 * 10**8, 2)
    settings["input"]["filters"] = [["n", ">", 1]]
    with pytest.raises(qb.InputError, match=r"stands for 200,000,000 rows.*fit no worker"):
        qb.run(settings)


def test_explain_counts_the_rows_that_the_run_took(tmp_path):
    rows = log(3000).assign(host=lambda frame: np.where(frame.hour % 3 == 0, "slow", "usual"))
    rows["y"] = rows.y.fillna(0) + 500 * (rows.host == "slow")
    write_lake(pa.table(rows), tmp_path / "in")
    check = [{"name": "slo", "gamma": 0.9, "max": 200}]
    settings = job(tmp_path / "in", tmp_path / "out", input={"count": "n", **SAMPLED}, check=check)
    judged = qb.run(settings).checks.iloc[0]
    best = qb.explain(settings, group={"g": "a"}).iloc[0]
    assert (best.value, best.rows_beyond) == ("slow", round(judged.share_beyond * judged.rows_judged))


def test_a_gate_weighs_its_segments_by_their_requests_and_not_by_the_rows_that_were_kept():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"g": ["rare"] * 4000 + ["busy"] * 20, "y": rng.lognormal(0, 0.1, 4020), "arm": [0, 1] * 2010}
    )
    given = {"filters": [["arm", "==", 1]], "baseline": {"filters": [["arm", "==", 0]], "unit": "row"}}
    given |= {"y": "y", "by": "g", "gamma": 0.5, "gate": {"margin": "2%"}}
    assert qb.analyze(rows, **given).summary["gate"] == "safe"
    rows["rate"] = rows["most"] = np.where(rows.g == "busy", 10**5, 1)
    assert (
        qb.analyze(rows, **given, sample_rate="rate", max_sample_rate="most").summary["gate"]
        == "inconclusive"
    )
