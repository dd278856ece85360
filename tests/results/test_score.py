from datetime import date, datetime
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, sample, write

SCORES = ["lower", "upper", "estimate"]
FAST = {"gamma": 0.5, "kappa": "bonferroni"}


def one_by_one(result, rows, by, gamma=0.5):
    """The scores of each row through `Result.band`."""
    found, bands = [], {}
    for place, keys in enumerate(rows.select(by).to_pylist()):
        name, x = tuple(keys.values()), rows["x"].combine_chunks()[place : place + 1]
        if name not in bands:
            try:
                bands[name] = result.band(gamma, keys)
            except qb.JobError:
                bands[name] = None
        if (band := bands[name]) is None:
            found.append((None, None, None))
            continue
        (lower,), (upper,) = band.at(x)
        estimate = None
        if len(band.x) and not x.is_null(nan_is_null=True)[0].as_py():
            # A band whose lower bound is the estimate carries it to the right.
            fields = vars(band) | {"lower": band.estimate, "direction": "increasing"}
            carried = qb.Band(**fields).at(x)[0][0]
            estimate = band.estimate[0] if carried == -np.inf else carried
        found.append((lower, upper, estimate))
    return found


def scores(table):
    return [tuple(row.values()) for row in table.select(SCORES).to_pylist()]


@pytest.fixture(scope="module")
def result():
    rows = sample(1200, ["a", "b", None]).to_pandas().assign(n=lambda rows: rows.index % 2)
    rows.loc[len(rows)] = ["empty", 1, np.nan, 0]
    return qb.analyze(rows, "x", "y", by=["g", "n"], gammas=[0.5, 0.9], kappa="bonferroni")


@pytest.fixture(scope="module")
def new_rows():
    rng = np.random.default_rng(0)
    x = [*(rng.integers(-4, 128, 296) / 2), None, np.nan, np.inf, -np.inf]
    g = rng.choice(np.array(["a", "b", None, "empty", "unknown"]), 300).tolist()
    return pa.table({"x": x, "n": rng.integers(0, 3, 300), "g": [*g[:-8], *"aaaaaaaa"], "id": range(300)})


def test_scores_are_band_at_for_each_row(result, new_rows):
    for gamma in (0.5, "p90"):
        assert scores(result.score(new_rows, gamma)) == one_by_one(result, new_rows, ["g", "n"], gamma)


def test_each_kind_of_frame_comes_back_as_it_came(result, new_rows, client):
    expected = result.score(new_rows, 0.5)
    assert expected.select(new_rows.column_names).drop("x").equals(new_rows.drop("x"))
    frame = new_rows.to_pandas().set_index("id").astype({"g": "category", "n": float})
    scored = result.score(frame, 0.5)
    assert list(frame) == ["x", "n", "g"]
    pd.testing.assert_frame_equal(scored, frame.join(expected.select(SCORES).to_pandas()))
    pd.testing.assert_frame_equal(
        result.score(frame.set_index(["g", "n"]), 0.5), scored.set_index(["g", "n"])
    )
    lazy = result.score(dd.from_pandas(frame, npartitions=3), 0.5)
    pd.testing.assert_frame_equal(lazy.compute(scheduler=client), scored)
    assert lazy[["lower"]].compute(scheduler="sync").lower.equals(scored.lower)
    polars = pl.from_arrow(new_rows).with_columns(pl.col("g").cast(pl.Categorical))
    assert scores(result.score(polars, 0.5).to_arrow()) == scores(expected)
    assert scores(result.score(polars.lazy(), 0.5).select(SCORES).collect().to_arrow()) == scores(expected)
    assert scores(result.score(new_rows.to_batches()[0], 0.5)) == scores(expected)
    assert np.array_equal(result.score(new_rows.to_pydict(), 0.5)["upper"], scored.upper, equal_nan=True)
    assert result.score(frame[:0], 0.5).shape == (0, 6)


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize(
    ("stored", "asked"),
    [
        (lambda x: pa.array(2**62 + x), lambda x: pa.array((2**62 + x).astype(np.uint64))),
        (lambda x: pa.array([Decimal(int(each)) / 10 for each in x]), lambda x: pa.array(x / 10)),
        (
            lambda x: pa.array(2 * x, pa.timestamp("ms")),
            lambda x: pa.array(x * 1_500_000, pa.timestamp("ns")),
        ),
        (lambda x: pa.array(x.astype("M8[D]")), lambda x: pa.array([str(day) for day in x.astype("M8[D]")])),
    ],
)
def test_x_is_compared_exactly(stored, asked, direction):
    rows = sample(400, ["a", "b"])
    y = rows["y"].to_numpy() * (1 if direction == "increasing" else -1)
    known = {"g": rows["g"], "x": stored(rows["x"].to_numpy()), "y": y}
    result = qb.analyze(known, "x", "y", by="g", direction=direction, **FAST)
    new_rows = pa.table({"g": ["a", "b"] * 45, "x": asked(np.arange(-2, 88))})
    assert scores(result.score(new_rows)) == one_by_one(result, new_rows, ["g"])


@pytest.mark.parametrize(
    ("stored", "asked", "is_known"),
    [
        (pa.array([1, None], pa.int8()), [1.0, 1.5, 257.0, np.nan], [True, False, False, True]),
        ([2**53 + 1], [2.0**53], [False]),
        ([0.0, np.nan], [-0.0, None, 1.0], [True, True, False]),
        ([date(2026, 1, 1)], [datetime(2026, 1, 1), datetime(2026, 1, 1, 5)], [True, False]),
        (["a", None], [None], [True]),
    ],
)
def test_keys_match_by_value_without_an_x(stored, asked, is_known):
    keys = pa.array(stored).take(np.arange(40) % len(stored))
    result = qb.analyze({"k": keys, "y": np.ones(40)}, y="y", by="k", **FAST)
    assert scores(result.score(pa.table({"k": asked}))) == [
        (1, 1, 1) if known else (None,) * 3 for known in is_known
    ]


def test_a_result_without_keys_scores_every_row():
    result = qb.analyze({"y": np.ones(40)}, y="y", **FAST)
    assert result.score(pd.DataFrame(index=range(3)), prefix="p50_").p50_upper.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"g": ["a"], "n": [0]}, "x = 'x' is no column"),
        ({"x": [1], "n": [0]}, "by = 'g' is no column"),
        ({"x": [1], "g": ["a"], "n": ["0"]}, "'n' holds text in the frame, and integer"),
        ({"x": [date(2026, 1, 1)], "g": ["a"], "n": [0]}, "'x' holds date"),
        ({"x": [1], "g": ["a"], "n": [0], "upper": [1]}, "already has the column 'upper'"),
    ],
)
def test_a_frame_that_cannot_be_scored_is_refused(result, columns, words):
    with pytest.raises(qb.InputError, match=words):
        result.score(pd.DataFrame(columns), 0.5)


def test_keys_and_x_may_be_paths(tmp_path):
    flat = sample(300)
    nested = pa.table({"request": flat.select(["g", "x"]).to_struct_array(), "y": flat["y"]})
    given = {"x": "request.x", "by": ["request.g"]}
    result = qb.run(
        job(write(nested, tmp_path / "in"), tmp_path / "out", input=given, band={"kappa": "bonferroni"})
    )
    expected = result.score(flat.rename_columns(["request.g", "request.x", "y"]), 0.5)
    assert expected["upper"].null_count == 0 and scores(result.score(nested, 0.5)) == scores(expected)
    assert result.score(nested.to_pandas(), 0.5).upper.tolist() == expected["upper"].to_pylist()


def test_one_of_several_series_has_to_be_chosen(tmp_path):
    for site in ("eu", "us"):
        sections = {"output": {"partition": {"site": site}}, "band": {"kappa": "bonferroni"}}
        qb.run(job(write(sample(), tmp_path / "rows.parquet"), tmp_path / "out", **sections))
    with pytest.raises(qb.JobError, match="several series"):
        qb.read(tmp_path / "out").score(sample(), 0.5)
    assert qb.read(tmp_path / "out", {"site": "eu"}).score(sample(), 0.5)["lower"].null_count == 0
