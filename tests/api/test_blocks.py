"""Block bands through every way in."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, pieces, sample, write_lake

BLOCKS = {"block": "day", "independent": "blocks"}
SETTINGS = {"x": "x", "y": "y", "by": "g", "gammas": [0.5, 0.9]}


def in_days(days, rows=6000, effect=6.0, drift=0.0):
    """`sample` with a day for each row, which moves its y. The first 30 rows have none."""
    rng, table = np.random.default_rng(1), sample(rows)
    day = rng.integers(0, days, rows)
    y = table["y"].to_numpy() + np.round(rng.normal(0, effect, days) + drift * np.arange(days))[day]
    dates = pa.array(day.astype(np.int32), pa.date32(), mask=np.arange(rows) < 30)
    return table.set_column(2, "y", [y]).append_column("day", dates)


ROWS = in_days(150)


def run(folder, rows, files=2, client=None, **sections):
    usual = {"input": {"block": "day"}, "band": {"independent": "blocks"}}
    settings = sections | {name: keys | sections.get(name, {}) for name, keys in usual.items()}
    return qb.run(
        job(write_lake(pieces(rows, files), folder / "in"), folder / "out", **settings), client=client
    )


@pytest.mark.parametrize("cap", [None, 4])
def test_frames_row_order_files_and_workers_change_nothing(tmp_path, client, cap):
    settings, frame = SETTINGS | BLOCKS | {"max_block_rows": cap}, ROWS.to_pandas()
    expected = qb.bands(ROWS, **settings)
    for form in (frame[::-1], pl.from_arrow(ROWS)):
        pd.testing.assert_frame_equal(qb.bands(form, **settings), expected)
    lazy = qb.bands(dd.from_pandas(ROWS.to_pandas(types_mapper=pd.ArrowDtype), 5), **settings)
    found = lazy.compute(scheduler="sync").sort_values(["g", "gamma", "x"], ignore_index=True)
    assert found[["lower", "upper"]].equals(expected[["lower", "upper"]])

    shuffled = ROWS.take(np.random.default_rng(0).permutation(len(ROWS)))
    result = run(tmp_path, shuffled, 7, client, input={"max_block_rows": cap}, cluster={"batch_rows": 500})
    pd.testing.assert_frame_equal(result.bands, expected)
    b = frame[frame.g == "b"]
    alone = qb.band(b.x, b.y, 0.9, block=b.day, independent="blocks", max_block_rows=cap)
    assert np.array_equal(alone.at(range(60)), result.band(0.9, g="b").at(range(60)))

    sizes = b.groupby("day", dropna=False).size()
    kept = sizes.clip(upper=cap)
    row = result.groups.query("g == 'b'").iloc[0]
    assert (row.n_blocks, row.n_rows, row.n_thinned) == (len(sizes), kept.sum(), len(b) - kept.sum())
    assert row.largest_block_share == pytest.approx(kept.max() / kept.sum())
    assert (row.kappa_method, pd.isna(row.kappa)) == ("blocks", True)


def test_rows_with_a_null_block_are_counted(tmp_path):
    summary = run(tmp_path, ROWS).summary
    assert summary["rows_null_block"] == 30
    assert any("day is null in 30 rows" in line for line in summary["warnings"])


def test_direction_shape_and_simultaneous_apply():
    x, y, day = (ROWS[name].to_numpy(zero_copy_only=False) for name in ("x", "y", "day"))
    blocks = {"block": day, "independent": "blocks"}
    plain, falling = qb.band(x, y, 0.5, **blocks), qb.band(x, -y, 0.5, direction="decreasing", **blocks)
    assert np.array_equal(falling.lower, -plain.upper)
    convex = qb.band(x, y, 0.5, shape="convex", **blocks)
    assert (convex.upper <= plain.upper).all() and (convex.upper < plain.upper).any()
    together = qb.bands(ROWS, **SETTINGS, **BLOCKS, simultaneous="job")
    pd.testing.assert_frame_equal(together, qb.bands(ROWS, **SETTINGS, **BLOCKS, alpha=0.05 / 6))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (BLOCKS | {"kappa": "bonferroni"}, "Take out kappa"),
        (BLOCKS | {"family": "dyadic"}, "Take out family"),
        ({"independent": "blocks"}, "needs to know the blocks"),
        ({"max_block_rows": 3}, "Give block"),
    ],
)
def test_settings_that_do_not_go_together(settings, words):
    with pytest.raises(qb.JobError, match=words):
        qb.bands(ROWS, **SETTINGS, **settings)


def giant_day():
    rows = in_days(150)
    return rows.set_column(3, "day", [np.where(np.arange(len(rows)) < 5000, -1, np.arange(len(rows)) % 200)])


@pytest.mark.parametrize(
    ("rows", "independent", "words"),
    [
        (ROWS, "rows", "take out band.independent, kappa and family"),
        (in_days(150, drift=0.3), "blocks", "Choose longer blocks"),
        (in_days(12), "blocks", "blocks_needed in groups says how many"),
        (giant_day(), "blocks", "Cap it with input.max_block_rows"),
    ],
    ids=["alike rows", "alike blocks", "few blocks", "a giant block"],
)
def test_each_trouble_names_its_cure(tmp_path, rows, independent, words):
    assert words in " ".join(run(tmp_path, rows, band={"independent": independent}).summary["warnings"])
    sound = run(tmp_path / "sound", in_days(150, effect=0), band={"independent": independent})
    assert words not in " ".join(sound.summary["warnings"])


def test_checks_and_baselines(tmp_path):
    watching = {"check": {"name": "slo", "gamma": 0.5, "max": 70, "x_range": [10, 40]}, "baseline": {}}
    assert run(tmp_path, ROWS, **watching).summary["verdicts"] == {"pass": 3}
    slower = run(tmp_path, ROWS.set_column(2, "y", [ROWS["y"].to_numpy() + 60]), **watching).summary
    assert (slower["verdicts"], slower["changes"]) == ({"breach": 3}, {"up": 6})
