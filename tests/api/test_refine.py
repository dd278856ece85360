"""`refine = "rows"` through every way in."""

from datetime import date
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import qband_dist as qb
from tests.support import jobs

SHAPED = {"shape": "convex", "refine": "rows"}


@pytest.mark.slow
@pytest.mark.parametrize("at", ["all", [-5, 10, 31, 100]], ids=str)
@pytest.mark.parametrize("independent", ["rows", "blocks"])
def test_every_way_in_gives_the_same_bands(tmp_path, independent, at):
    frame = jobs.sample(1800).to_pandas().assign(x=lambda rows: 2 * rows.x, day=np.arange(1800) % 499)
    band = {"gammas": [0.5], "independent": independent, **SHAPED}
    call = {"x": "x", "y": "y", "by": "g", "block": "day", "at": at, **band}
    frame.to_parquet(tmp_path / "rows.parquet")
    job = jobs.job(
        tmp_path / "rows.parquet", tmp_path / "out", input={"block": "day"}, band=band, output={"at": at}
    )
    expected, columns = qb.bands(frame, **call), ["x", "lower", "upper", "estimate"]
    for found in (
        qb.run(job).bands,
        qb.analyze(frame, **call).bands,
        qb.bands(dd.from_pandas(frame, 3), **call).compute(),
    ):
        assert np.array_equal(found.sort_values(["g", "x"])[columns], expected[columns])
    envelope = qb.bands(frame, **call | {"refine": "envelope"})
    assert np.median(expected.upper - expected.lower) < 0.8 * np.median(envelope.upper - envelope.lower)
    if at == "all":
        rows = frame[frame.g == "b"]
        alone = qb.band(rows.x, rows.y, 0.5, block=rows.day, independent=independent, **SHAPED)
        assert np.array_equal(alone.lower, expected[expected.g == "b"].lower)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "as_x",
    [
        int,
        float,
        lambda n: 2**62 + n,
        lambda n: Decimal(n).scaleb(-1),
        lambda n: date.fromordinal(738_000 + n),
    ],
)
def test_listed_x_join_the_last_trim(as_x, sign):
    x, wanted = np.repeat([0, 10, 20, 30], 300), np.array([-5, 5, 10, 15, 35])
    y = sign * x + np.random.default_rng(0).normal(size=len(x))
    frame = pd.DataFrame({"x": [as_x(n) for n in x.tolist()], "y": y})
    settings = {"direction": "increasing" if sign == 1 else "decreasing", **SHAPED}
    listed = qb.bands(frame, "x", "y", gammas=0.5, at=[as_x(n) for n in wanted.tolist()], **settings)
    step_lower, step_upper = qb.band(x, y, 0.5, **settings).at(wanted)
    assert np.all((step_lower <= listed.lower + 1e-9) & (listed.upper <= step_upper + 1e-9))
    assert np.all((listed.lower <= sign * wanted) & (sign * wanted <= listed.upper))
    assert np.all((listed.lower <= listed.estimate) & (listed.estimate <= listed.upper))
    assert (listed.upper - listed.lower)[1:4].max() < 1 < 10 < (step_upper - step_lower)[1]


def test_listed_x_of_a_rejected_shape_follow_the_monotone_band():
    frame = {"x": np.repeat([0, 10, 20], 50), "y": np.repeat([0.0, 9, 10], 50)}
    listed = qb.bands(frame, "x", "y", gammas=0.5, at=[5, 15], **SHAPED)
    assert (listed.lower.tolist(), listed.upper.tolist()) == ([0, 9], [9, 10])


def test_refine_needs_a_shape(tmp_path):
    with pytest.raises(qb.JobError, match=r'tests a shape against the rows.*Set shape to "convex"'):
        qb.band([1, 2], [1, 2], 0.5, refine="rows")
    with pytest.raises(qb.JobError, match="tests a shape against the rows"):
        qb.run(jobs.job(tmp_path, tmp_path / "out", band={"refine": "rows"}))
    with pytest.raises(qb.JobError, match="Did you mean 'rows'"):
        qb.band([1, 2], [1, 2], 0.5, shape="convex", refine="row")
