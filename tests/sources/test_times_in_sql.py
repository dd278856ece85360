"""Expressions on times of every unit, against whole numbers of nanoseconds."""

import tomllib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from qband_dist.arrow_types import NANOSECONDS
from qband_dist.starter.job_text import starter_job
from tests.sources.inputs import rows_of, save, ys

NOON = 1_772_366_400 * 10**9  # 2026-03-01 12:00 UTC
STARTS = [NOON + 1, NOON + 61_999_999_999, NOON, NOON + 7, -1, NOON]
ENDS = [NOON + 2, NOON + 3723_250_000_500, NOON, NOON + 6, 0, None]
ON_ANY_TIMES = {
    "epoch_ms(b)": lambda a, b: b // 10**6,
    "epoch_us(b) - epoch_us(a)": lambda a, b: b // 1000 - a // 1000,
    "epoch_ns(B) - epoch_ns(a)": lambda a, b: b - a,
    "floor(epoch(b))::BIGINT": lambda a, b: b // 10**9,
    "epoch_us(b - a)": lambda a, b: b // 1000 - a // 1000,
    "epoch_ms(coalesce(b, b))": lambda a, b: b // 10**6,
    "(b > a)::INT + 2 * (a = b)::INT": lambda a, b: (b > a) + 2 * (a == b),
    "CASE WHEN a < b THEN epoch_ms(b) WHEN b <= a THEN -1 END": lambda a, b: b // 10**6 if a < b else -1,
    "(a NOT BETWEEN b AND b)::INT": lambda a, b: int(a != b),
}
ON_TIMESTAMPS = ON_ANY_TIMES | {
    "date_diff('second', date_trunc('minute', b), b)": lambda a, b: b // 10**9 % 60,
    "epoch_ms(time_bucket(INTERVAL 5 MINUTE, b))": lambda a, b: b // (300 * 10**9) * 300_000,
    "hour(b) -- it's a comment": lambda a, b: b // (3600 * 10**9) % 24,
    "(b > '2026-03-01 12:00:00')::INT": lambda a, b: int(b > NOON),
    "epoch_ns(s.b) - epoch_ns(s.a)": lambda a, b: b - a,
    "epoch_ms(s['b']) + epoch_ms(l[1]) + epoch_ms(m['k'])": lambda a, b: 3 * (b // 10**6),
}
TYPES = [
    *(pa.timestamp(unit, zone) for unit in NANOSECONDS for zone in (None, "UTC")),
    *map(pa.duration, NANOSECONDS),
]


def in_unit(nanoseconds, type_):
    return pa.array(
        [None if each is None else each // NANOSECONDS[type_.unit] for each in nanoseconds], type_
    )


def log(folder, type_):
    a, b = in_unit(STARTS, type_), in_unit(ENDS, type_)
    offsets, keys = range(len(b) + 1), ["k"] * len(b)
    nested = {
        "s": pa.StructArray.from_arrays([a, b], ["a", "b"]),
        "l": pa.ListArray.from_arrays(offsets, b),
        "m": pa.MapArray.from_arrays(offsets, keys, b),
    }
    return save(folder / "log", a=a, b=b, **nested)


@pytest.mark.slow
@pytest.mark.parametrize("type_", TYPES, ids=str)
def test_the_usual_functions(tmp_path, type_):
    oracles = ON_TIMESTAMPS if pa.types.is_timestamp(type_) else ON_ANY_TIMES
    columns = {f"d{place}": expression for place, expression in enumerate(oracles)}
    found = rows_of(log(tmp_path, type_), by=list(columns), columns=columns)
    step = NANOSECONDS[type_.unit]
    stored = [(a // step * step, b // step * step) for a, b in zip(STARTS, ENDS[:-1], strict=False)]
    for place, (expression, oracle) in enumerate(oracles.items()):
        assert found[place].to_pylist() == [*(oracle(a, b) for a, b in stored), None], expression


@pytest.mark.parametrize("expression", ["epoch_ns(b - a)", "epoch_ns(l[1])", "nanosecond(a)", "a IN (b, b)"])
def test_what_would_lose_nanoseconds_is_refused(tmp_path, expression):
    with pytest.raises(qb.JobError, match="would lose nanoseconds"):
        rows_of(log(tmp_path, pa.timestamp("ns")), by=["d"], columns={"d": expression})


@pytest.mark.parametrize("type_", [pa.timestamp("ms"), pa.timestamp("ns"), pa.timestamp("ns", "Asia/Tokyo")])
def test_the_starter_job_runs(tmp_path, type_):
    start, end = in_unit([NOON], type_), in_unit([NOON + 250 * 10**6], type_)
    pq.write_table(pa.table({"start_ts": start, "end_ts": end}), tmp_path / "log")
    text = starter_job(str(tmp_path / "log"))
    given = tomllib.loads(text.replace("# block =", "block =").replace("# columns.", "columns."))["input"]
    assert given["block"] == "minute" and ys(**given) == [250]
