"""Verdicts and changes are proofs: they are judged here against `Band.at` on a dense grid."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import binom

import qband_dist as qb
from tests.support.jobs import job, write

DENSE = np.arange(-5, 45.001, 1 / 64)
DIRECTIONS = {"increasing": 1, "decreasing": -1}


def segments(seed, sign=1):
    """Sixty groups of different sizes, levels and slopes, with x on whole numbers."""
    rng, frames = np.random.default_rng(seed), []
    for g in range(60):
        x = rng.choice(rng.choice(41, rng.integers(2, 30), replace=False), rng.choice([12, 150, 900])) * 1.0
        y = rng.normal(0, 12) + rng.uniform(0, 1) * x + rng.normal(0, 4, len(x))
        frames.append(pd.DataFrame({"g": g, "x": x, "y": sign * y}))
    return pd.concat(frames)


def run(tmp_path, frame, out, **sections):
    sections["band"] = {"gammas": 0.6, "kappa": "bonferroni", "simultaneous": "band"} | sections.get(
        "band", {}
    )
    return qb.run(
        job(
            write(pa.Table.from_pandas(frame, preserve_index=False), tmp_path / "in.parquet"),
            tmp_path / out,
            **sections,
        )
    )


def bands_of(frame, direction):
    return {
        g: qb.band(rows.x, rows.y, 0.6, kappa="bonferroni", direction=direction)
        for g, rows in frame.groupby("g")
    }


def longest_run(places, holds):
    runs = np.split(places, np.flatnonzero(np.diff(holds)) + 1)[0 if holds[0] else 1 :: 2]
    return max(((run[0], run[-1]) for run in runs), key=lambda ends: ends[1] - ends[0])


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("side", ["max", "min"])
def test_verdicts_against_a_dense_evaluation(tmp_path, direction, side):
    sign, frame = DIRECTIONS[direction], segments(1, DIRECTIONS[direction])
    lines = {
        "flat": [[-5, 10 * sign], [45, 10 * sign]],
        "bent": [[2.5, 0], [20.5, 25 * sign], [38, 15 * sign]],
    }
    ranges = {"inner": [12.25, 27.5], "past": [10, 45], "own": None}
    checks = {
        f"{line} {span}": {side: 10 * sign if line == "flat" else lines[line], "x_range": ranges[span]}
        for line in lines
        for span in ranges
    }
    sections = {
        "band": {"direction": direction},
        "check": [{"name": name, **keys} for name, keys in checks.items()],
    }
    found = run(tmp_path, frame, "out", **sections).checks
    pd.testing.assert_frame_equal(
        run(tmp_path, frame, "sparse", **sections, output={"at": [7]}).checks, found
    )

    bands, seen = bands_of(frame, direction), Counter()
    for row in found.itertuples():
        band, (line, span) = bands[row.g], row.check_name.split()
        corners, heights = np.array(lines[line]).T
        low, high = np.clip(ranges[span] or band.x[[0, -1]], corners[0], corners[-1])
        grid = DENSE[(low <= DENSE) & (high >= DENSE)]
        flip = 1 if side == "max" else -1
        near, far = (flip * bound for bound in band.at(grid)[::flip])
        limit, is_cut = (
            flip * np.interp(grid, corners, heights),
            np.isin(grid, [*band.x, *corners, low, high]),
        )
        stretch = (grid >= row.x_from) & (grid <= row.x_to)
        seen[row.verdict] += 1
        rows = frame[(frame.g == row.g) & frame.x.between(low, high)]
        beyond = flip * (rows.y - np.interp(rows.x, corners, heights))
        assert row.rows_judged == len(rows)
        assert row.share_beyond == pytest.approx((beyond > 0).mean(), nan_ok=True)
        assert (row.verdict == "breach") == (row.excess > 0)
        if row.reason in ("crossed", "outside-limit"):
            assert band.outcome == "crossed" if row.reason == "crossed" else rows.empty
            continue
        by_band = band.outcome != "crossed" and (near > limit).any()
        if row.verdict == "breach":
            assert beyond[rows.x.between(row.x_from, row.x_to)].max() >= row.excess
            if by_band:
                first, last = longest_run(grid[is_cut], (near > limit)[is_cut])
                assert row.x_from <= first and last <= row.x_to
                assert (row.x_from, row.x_to) == (first, last) or (line, span) != ("flat", "own")
        elif by_band:
            assert row.reason == "unproven-in-range" and (line, span) != ("flat", "own")
        else:
            assert (far <= limit)[stretch].all()
            judged = np.isfinite(far) if span == "own" else np.ones(len(grid), bool)
            enough = span != "own" or frame.x[frame.g == row.g].isin(grid[judged]).mean() >= 0.5
            enough &= binom.cdf((beyond > 0).sum(), len(rows), 0.4 if side == "max" else 0.6) < 0.025
            surely = (far <= limit - 0.03)[
                judged
            ].all() and enough  # the limit moves by less between grid points
            assert surely <= (row.verdict == "pass") <= ((far <= limit)[judged].all() and enough)
            assert row.verdict != "pass" or np.array_equal(stretch, judged)
        if stretch.any():
            assert row.rows_covered == pytest.approx(
                frame.x[frame.g == row.g].between(row.x_from, row.x_to).mean()
            )
    assert min(seen[verdict] for verdict in ("breach", "pass", "undecided")) > 15


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("min_effect", [0, 3, "25%"])
def test_changes_against_a_dense_evaluation(tmp_path, direction, min_effect):
    old, new = (segments(seed, DIRECTIONS[direction]) for seed in (2, 3))
    band, found = {"direction": direction}, []
    for at in ("steps", "all"):
        run(tmp_path, old, at, band=band, output={"at": at}, cluster={"batch_rows": 3000})
        baseline = {"path": str(tmp_path / at), "min_effect": min_effect}
        found.append(
            run(
                tmp_path, new, f"new-{at}", band=band, baseline=baseline, cluster={"batch_rows": 1300}
            ).changes
        )
    pd.testing.assert_frame_equal(*found)

    before, after = bands_of(old, direction), bands_of(new, direction)
    for row in found[0].itertuples():
        if "crossed" in (before[row.g].outcome, after[row.g].outcome):
            assert row.change == "undecided"
            continue
        (old_lower, old_upper), (new_lower, new_upper) = before[row.g].at(DENSE), after[row.g].at(DENSE)
        gaps = {"up": (new_lower - old_upper, old_upper), "down": (old_lower - new_upper, old_lower)}
        proven = {
            name: (gap > (abs(bound) / 4 if min_effect == "25%" else min_effect))
            for name, (gap, bound) in gaps.items()
        }
        effects = {name: gaps[name][0][where].max() for name, where in proven.items() if where.any()}
        if not effects:
            assert row.change in ("none", "undecided")
            continue
        assert row.change == ("both" if len(effects) == 2 else next(iter(effects)))
        assert row.effect == max(effects.values())
        assert (row.x_from, row.x_to) == longest_run(DENSE, proven[max(effects, key=effects.get)])
    assert {"up", "down", "none", "undecided"} <= set(found[0].change)


def test_a_range_of_times_is_exact(tmp_path):
    start = pd.Timestamp("2026-01-01", tz="UTC")
    frame = pd.DataFrame(
        {"g": 0, "x": start + pd.to_timedelta(np.arange(1000) % 10), "y": np.arange(1000) % 10 * 1.0}
    )
    check = {"name": "c", "max": 4.5, "x_range": ["2026-01-01", "2026-01-01T00:00:00.000000007Z"]}
    (row,) = run(tmp_path, frame, "out", check=check).checks.itertuples()
    assert (row.verdict, row.x_from - start, row.x_to - start) == ("breach", pd.Timedelta(5), pd.Timedelta(7))


def test_a_line_may_have_corners_that_an_integer_x_cannot_hold(tmp_path):
    x = (np.arange(1000) % 10).astype(np.int8)
    check = {"name": "c", "max": [[-0.5, 9.0], [4.5, 4.0], [1000, 4.0]], "x_range": [0.5, 1e9]}
    result = run(tmp_path, pd.DataFrame({"g": 0, "x": x, "y": x}), "out", check=check)
    assert result.checks[["verdict", "x_from", "x_to"]].values.tolist() == [["breach", 5, 127]]
