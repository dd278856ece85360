import subprocess
import sys
from datetime import date, timedelta
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support import oracle
from tests.support.jobs import job, sample, write_lake

ROWS = sample()
X, Y = ROWS["x"].to_numpy(), ROWS["y"].to_numpy()
SETTINGS = {"x": "x", "y": "y", "by": "g", "gammas": [0.5, 0.9]}


@pytest.mark.parametrize(
    "form", [list, pd.Series, pl.Series, pa.array, np.ma.array, lambda v: v.astype(">f8")]
)
def test_any_array_like(form):
    assert np.array_equal(qb.band(form(X), form(Y), 0.5).lower, qb.band(X, Y, 0.5).lower)


@pytest.mark.parametrize(
    "place",
    [
        lambda k: 2**62 + k,
        lambda k: np.uint64(2**63 + k),
        lambda k: Decimal(10**25 + k).scaleb(-12),
        lambda k: date(2026, 1, 1) + timedelta(days=k),
        lambda k: np.datetime64("2026-01-01", "ns") + np.timedelta64(k, "ns"),
        lambda k: pd.Timestamp("2026-01-01", tz="Asia/Tokyo") + pd.Timedelta(k, "us"),
        lambda k: timedelta(seconds=k),
    ],
)
def test_x_of_any_kind_is_exact(place):
    plain, band = qb.band(2 * X, Y, 0.5), qb.band([place(2 * k) for k in X.tolist()], Y, 0.5)
    assert np.array_equal(band.at([place(k) for k in range(125)]), plain.at(range(125)))
    assert band.at(place(31)) == plain.at(31)


def test_at_compares_unlike_types_exactly():
    band = qb.band(2**53 + 1 + 2 * X, Y, 0.5)
    assert band.at(float(2**53 + 40)) == (band.lower[19], band.upper[20])
    days = qb.band(np.datetime64("2026-01-01", "ns") + X * np.timedelta64(1, "D"), Y, 0.5)
    assert days.at(np.datetime64("9000-01-01")) == (days.lower[-1], np.inf)
    assert days.at("2026-01-21") == (days.lower[20], days.upper[20])
    assert band.at(np.nan) == (-np.inf, np.inf)
    assert band.at(np.zeros((2, 3)))[0].shape == (2, 3)


def test_unusable_rows_are_dropped_and_counted():
    x, y = [*X * 1.0, np.inf, np.nan, None, 5, 5], [*Y, 1, 1, 1, None, np.nan]
    band = qb.band(x, y, 0.5)
    assert (band.n_rows, band.n_dropped) == (len(X), 5)
    assert np.array_equal(band.upper, qb.band(X, Y, 0.5).upper)
    assert np.array_equal(
        qb.band(x, y, 0.9, missing_y="inf").upper, qb.band([*X, 5, 5], [*Y, np.inf, np.inf], 0.9).upper
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qb.band([1, 2], [1], 0.5), "x has 2 values and y has 1"),
        (lambda: qb.band(["a"], [1], 0.5), "holds text"),
        (lambda: qb.band(np.ones((2, 2)), [1, 2], 0.5), "one column"),
        (lambda: qb.band([1], [1], 0.5, famly="all"), "'family'"),
        (lambda: qb.band([1], [1], 0.5, gammas=[0.9]), "gammas"),
        (lambda: qb.bands(ROWS, x="xx", y="y", gammas=0.5), "Did you mean 'x'"),
        (lambda: qb.bands(ROWS, x="x", y="y", gammas=0.5, at=[1.5]), "does not fit"),
    ],
)
def test_wrong_calls_say_why(call, words):
    with pytest.raises(qb.QbandError, match=words):
        call()


def test_all_ways_in_give_the_same_table(tmp_path, client):
    expected, frame = qb.bands(ROWS, **SETTINGS), ROWS.to_pandas()
    for form in (frame, frame.set_index("g"), pl.from_arrow(ROWS), pl.from_arrow(ROWS).lazy()):
        pd.testing.assert_frame_equal(qb.bands(form, **SETTINGS), expected)
    pd.testing.assert_frame_equal(
        qb.run(job(write_lake(ROWS, tmp_path / "in"), tmp_path / "out")).bands, expected
    )
    alone = qb.band(frame.x[frame.g == "b"], frame.y[frame.g == "b"], 0.9)
    dense = qb.bands(ROWS, **SETTINGS, at="all").query("g == 'b' and gamma == 0.9")
    assert np.array_equal(dense[["lower", "upper", "estimate"]].T, [alone.lower, alone.upper, alone.estimate])


@pytest.mark.parametrize(
    "key",
    [
        pd.Categorical(X % 3),
        pd.Categorical((X % 3).astype(str), ordered=True),
        pd.cut(X % 3, 3),
        (X % 3).astype("f2"),
    ],
    ids=["numbered", "ordered", "bins", "half"],
)
def test_unusual_pandas_keys(key):
    frame = pd.DataFrame({"g": key, "x": X, "y": Y})
    expected = qb.bands(frame.assign(g=X % 3), **SETTINGS)
    assert qb.bands(frame, **SETTINGS).upper.tolist() == expected.upper.tolist()
    if isinstance(key, pd.Categorical):
        assert len(qb.bands(dd.from_pandas(frame, 3), **SETTINGS).compute(scheduler="sync")) == len(expected)


@pytest.mark.parametrize("simultaneous", ["band", "job"])
def test_a_dask_frame_gives_one(client, simultaneous):
    frame = sample(keys=[2**53, 2**53 + 1, None]).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    lazy = qb.bands(dd.from_pandas(frame, npartitions=7), **SETTINGS, simultaneous=simultaneous)
    assert isinstance(lazy, dd.DataFrame)
    found = lazy.compute(scheduler=client).sort_values(["g", "gamma", "x"], ignore_index=True)
    pd.testing.assert_frame_equal(found, qb.bands(frame, **SETTINGS, simultaneous=simultaneous))
    assert found.g.nunique(dropna=False) == 3


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize("at", ["steps", "all", [-3, 10, 11, 40, 99]], ids=str)
def test_spans_hold_up_to_the_next_row(direction, at):
    x, y = (2 * X[:150]).tolist(), (Y[:150] * (1 if direction == "increasing" else -1)).tolist()
    table = qb.bands({"x": x, "y": y}, "x", "y", gammas=0.5, kappa=1e-3, direction=direction, at=at)
    dense = list(range(-3, 131))
    lower, upper = (
        dict(zip(dense, side, strict=True))
        for side in oracle.bounds(x, y, 0.5, 1e-3, "multiscale", direction, dense)
    )
    assert table.x_next[:-1].tolist() == table.x[1:].tolist()
    for row in table.fillna({"x_next": 130}).itertuples():
        assert (row.lower, row.upper) == (lower[row.x], upper[row.x])
        reach = range(row.x, row.x_next + 1)
        assert (row.span_lower, row.span_upper) == (min(map(lower.get, reach)), max(map(upper.get, reach)))


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_steps_rebuild_the_band(tmp_path, direction):
    rng = np.random.default_rng(0)
    x, y = rng.random(3000), rng.normal(size=3000)
    source = write_lake(pa.table({"x": x, "y": y}), tmp_path / "in")
    stored = qb.run(job(source, tmp_path / "out", input={"by": []}, band={"direction": direction})).band(0.9)
    full, anywhere = qb.band(x, y, 0.9, direction=direction), np.append(x, rng.uniform(-0.1, 1.1, 5000))
    assert len(stored.x) < len(full.x) / 5
    assert np.array_equal(stored.at(anywhere), full.at(anywhere))
    assert np.array_equal(stored.estimate[stored.x.searchsorted(full.x, "right") - 1], full.estimate)


@pytest.mark.parametrize("form", [dict, lambda columns: dd.from_pandas(pd.DataFrame(columns), 2)])
def test_a_crossed_band_comes_with_a_warning(form):
    with pytest.warns(qb.CrossedBandWarning, match="crossed"):
        table = qb.bands(form({"x": X, "y": -Y}), "x", "y", gammas=0.5)
        table = table.compute(scheduler="sync") if isinstance(table, dd.DataFrame) else table
    assert (table.lower > table.upper).any()


def test_a_notebook_shows_a_band_and_a_result():
    assert '<img alt="The band"' in qb.band(X, Y, 0.5)._repr_html_()
    plain = qb.band(None, Y, 0.5)
    assert f"{plain.lower[0]:g} to {plain.upper[0]:g}" in plain._repr_html_()
    result = qb.analyze({"<y>": Y}, y="<y>", check={"name": "slo", "gamma": 0.5, "max": 0})
    assert "1 breach" in result._repr_html_()
    assert "<y>" not in result._repr_html_()


def test_import_and_help_load_neither_dask_nor_numba():
    code = "import sys, qband_dist.cli as c; c.main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "click" in loaded
    assert not loaded & {"dask", "numba", "pandas", "pyarrow"}


@pytest.mark.parametrize("dtype", ["datetime64[ns]", "timedelta64[ns]"])
def test_a_numpy_time_names_its_own_segment(dtype):
    keys = np.array([1000, 1000 * 10**9]).astype(dtype)  # so many nanoseconds, and so many seconds
    result = qb.analyze({"k": keys.repeat(20), "y": [1.0] * 20 + [2.0] * 20}, y="y", by="k", gamma=0.5)
    assert [result.band(k=key).estimate[0] for key in keys] == [1, 2]
