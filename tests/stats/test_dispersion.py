import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, write


def groups_with_day_effect(folder, effect, discrete=False):
    rng = np.random.default_rng(0)
    g, day = np.divmod(np.arange(100 * 1500) // 50, 30)
    x = rng.random(len(g)) + day / 30  # days differ in x, which is no dependence
    y = (
        rng.poisson(x**2)
        if discrete
        else x + effect * rng.normal(size=3000)[g * 30 + day] + rng.normal(size=len(g))
    )
    source = write(pa.table({"g": g, "day": day, "x": x, "y": y}), folder / "rows.parquet")
    return qb.run(job(source, folder / "out", input={"block": "day"}, band={"independent": "rows"}))


@pytest.mark.parametrize("discrete", [False, True])
def test_independent_rows_give_about_one(tmp_path, discrete):
    result = groups_with_day_effect(tmp_path, 0, discrete)
    assert result.groups.dispersion.mean() == pytest.approx(1, abs=0.1)
    assert result.groups.dependent.mean() <= 0.01


def test_a_day_effect_is_found_and_told(tmp_path):
    result = groups_with_day_effect(tmp_path, 0.5)
    assert result.groups.dependent.mean() > 0.9
    assert "same day are clearly alike" in result.summary["warnings"][0]
