"""A job with many tied groups orders the shared walks once, and gets the κ that each group has alone."""

import shutil

import numpy as np
import pandas as pd
import pytest

import qband_dist as qb
from qband_dist.engine.stages.tabulate import sweep
from qband_dist.stats.kappa.worst_first import WalkSet, WorstFirst, worst_first
from qband_dist.stats.method import Method

GAMMAS = [0.5, 0.9]


def tied_rows(groups, rows, seed):
    rng = np.random.default_rng(seed)
    count = groups * rows
    return pd.DataFrame(
        {"g": rng.integers(groups, size=count), "x": rng.integers(200, size=count), "y": rng.random(count)}
    )


def run(folder, frame, workers=0, **band):
    """The κ of each band, from a run that finds no walks in this process."""
    frame.to_parquet(folder / "rows.parquet")
    worst_first.cache_clear()
    job = {
        "input": {"path": str(folder / "rows.parquet"), "x": "x", "y": "y", "by": "g"},
        "band": {"gammas": GAMMAS, **band},
        "cluster": {"workers": workers},
        "output": {"path": str(folder / "out")},
    }
    qb.run(job)
    return qb.read(folder / "out").groups.sort_values(["g", "gamma"]).kappa.tolist()


def alone(frame):
    found = []
    for _, rows in frame.groupby("g"):
        worst_first.cache_clear()
        found += [qb.band(rows.x, rows.y, gamma).kappa for gamma in GAMMAS]
    return found


def stored_orders(folder):
    return sorted(folder.glob("out/_qband/kappa/*/order-*"))


def ordered_rows():
    return [worst_first(WalkSet.of(2048, p, Method())).ordered_rows for p in (0.5, 0.1)]


def test_a_later_night_reads_the_order_that_the_workers_have_stored(tmp_path, monkeypatch):
    first, second = tied_rows(150, 600, seed=0), tied_rows(150, 550, seed=1)
    assert run(tmp_path, first, workers=2) == alone(first)
    assert len(stored_orders(tmp_path)) == len(GAMMAS)
    expected = alone(second)
    monkeypatch.setattr(WorstFirst, "scan", lambda *_: pytest.fail("The walks were ordered again."))
    assert run(tmp_path, second) == expected
    assert min(ordered_rows()) > 600


def test_an_order_that_is_torn_or_too_short_is_made_again(tmp_path):
    run(tmp_path, tied_rows(150, 600, seed=0))
    sizes = [file.stat().st_size for file in stored_orders(tmp_path)]
    torn = stored_orders(tmp_path)[0]
    torn.write_bytes(torn.read_bytes()[:5000])
    longer = tied_rows(200, 900, seed=1)
    assert run(tmp_path, longer) == alone(longer)
    assert all(file.stat().st_size > size for file, size in zip(stored_orders(tmp_path), sizes, strict=True))


def test_a_worker_does_without_an_order_that_is_deleted_during_the_run(tmp_path, monkeypatch):
    def delete_first(context, name, task):
        shutil.rmtree(tmp_path / "out/_qband/kappa", ignore_errors=True)
        return sweep(context, name, task)

    monkeypatch.setattr("qband_dist.engine.stages.compute.sweep", delete_first)
    frame = tied_rows(150, 600, seed=0)
    assert run(tmp_path, frame) == alone(frame)
    assert not stored_orders(tmp_path)


@pytest.mark.parametrize(("groups", "band"), [(5, {}), (150, {"simultaneous": "job"})])
def test_a_job_that_would_not_gain_makes_no_order(tmp_path, groups, band):
    assert len(run(tmp_path, tied_rows(groups, 600, seed=0), **band)) == groups * len(GAMMAS)
    assert not stored_orders(tmp_path)
