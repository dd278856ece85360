"""`qband init` prints a job that runs as it is, with sensible columns and a reason for each."""

import shutil
import tomllib
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from tests.support.jobs import ROOT, write

N = 1200
RNG = np.random.default_rng(0)
SIZE, NOISE, TENANT = RNG.integers(1, 500, N), RNG.lognormal(0, 0.3, N), RNG.choice(["a", "b"], N)
LATENCY = (SIZE * NOISE).round(1)
STARTS = pd.date_range(end=datetime.now(UTC).replace(microsecond=0), periods=N, freq="17min")
FAILED = RNG.random(N) < 0.1


@pytest.fixture
def started(tmp_path, command, monkeypatch):
    """The settings that `init` prints for some data, and the result of running them as they are."""
    monkeypatch.chdir(tmp_path)

    def start(data, *flags):
        path = write(pa.table(data), tmp_path / "in/a.parquet").parent if isinstance(data, dict) else data
        printed = command("init", path, *flags)
        assert printed.exit_code == 0, printed.output
        (tmp_path / "job.toml").write_bytes(printed.stdout_bytes)
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        settings = tomllib.loads(printed.stdout)
        for key in settings["input"].keys() - {"path", "columns"}:
            assert next(line for line in printed.stdout.splitlines() if line.startswith(f"{key} = ")).count(
                "  # "
            )
        return settings, qb.run(qb.Job.load("job.toml", {"cluster.workers": 0}))

    return start


def chosen(settings, *keys):
    return [settings["input"].get(key) for key in keys]


@pytest.mark.parametrize("as_delta", [False, True])
def test_a_request_log(started, tmp_path, as_delta):
    log = {
        "request_id": np.arange(N),
        "start_ts": STARTS,
        "end_ts": STARTS + pd.to_timedelta(LATENCY, "ms").round("us"),
        "status": np.where(FAILED, 500, 200),
        "other_bytes": RNG.integers(0, 10**6, N),
        "request": [{"body.bytes": int(size)} for size in SIZE],
        "tags": pa.array([{"tenant": name} for name in TENANT], pa.map_(pa.string(), pa.string())),
    }
    if as_delta:
        write_deltalake(tmp_path / "table", pa.table(log))
    settings, result = started(tmp_path / "table" if as_delta else log)
    assert chosen(settings, "y", "x", "by", "block") == [
        "duration_ms",
        "request.body.bytes",
        ["tags.tenant"],
        "hour",
    ]
    assert settings["window"] == {"time": "start_ts", "length": "14d"}
    assert set(result.bands.estimate) <= set(LATENCY)


def test_an_old_export_runs_without_a_date(started):
    settings, result = started(ROOT / "jobs/data/flights")
    assert chosen(settings, "y", "x", "by", "block") == [
        "arr_delay",
        "dep_delay",
        ["carrier", "origin"],
        "date",
    ]
    assert result.summary["rows"] + result.summary["rows_dropped"] == 336_776


def test_x_is_what_y_follows_within_its_segments(started):
    shift = np.where(TENANT == "a", 0, 1000)
    columns = {
        "g": TENANT,
        "body_bytes": SIZE[::-1] + shift,
        "request_time": LATENCY + shift,
        "db_time": LATENCY / 2,
    }
    assert chosen(started(columns)[0], "y", "x", "by") == ["request_time", None, ["g"]]
    settings, _ = started(columns | {"spare_slots": 500 - SIZE})
    assert (settings["input"]["x"], settings["band"]["direction"]) == ("spare_slots", "decreasing")


def test_numbers_as_text_and_minus_one(started):
    texts = np.where(FAILED, "-1", LATENCY.astype(str))
    texts[np.flatnonzero(~FAILED)[:3]] = "-"
    settings, result = started({"time-taken": texts, "sc-bytes": SIZE.astype(str)})
    assert chosen(settings, "y", "x", "missing_y") == ["time-taken", "sc-bytes", "inf"]
    assert (result.summary["rows"], result.bands.lower.max() > 0) == (N, True)
    assert -1 not in set(result.bands.lower)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("logged", STARTS.strftime("%Y-%m-%dT%H:%M:%SZ")),
        ("time_local", STARTS.strftime("%d/%b/%Y:%H:%M:%S +0000")),
        ("ts", STARTS.as_unit("s").asi8),
        ("timeUnixNano", STARTS.as_unit("ns").asi8),
        ("log_date", STARTS.strftime("%Y%m%d").astype(int)),
    ],
)
def test_times_in_other_forms(started, name, values):
    settings, result = started({name: values[-900:], "latency": LATENCY[-900:]})
    assert (settings["window"]["time"], result.summary["rows"]) == ("time", 900)


def test_a_date_in_folder_names_is_the_windows_time(started, tmp_path):
    pd.DataFrame({"at": STARTS, "dt": STARTS.strftime("%Y%m%d"), "y": LATENCY})[-900:].to_parquet(
        tmp_path / "{date}", partition_cols=["dt"]
    )
    settings, result = started(tmp_path / "{date}")
    assert (settings["window"]["time"], *chosen(settings, "block", "by")) == ("dt", "hour", [])
    assert result.summary["rows"] == 900


@pytest.mark.parametrize(
    "rates",
    [{"SampleRate": np.where(FAILED, 1, 20)}, {"sampling_probability": np.where(FAILED, np.nan, 0.05)}],
    ids=["rate", "chance"],
)
def test_a_sample_rate(started, rates):
    settings, result = started({"duration_ms": LATENCY, **rates})
    assert chosen(settings, "sample_rate", "max_sample_rate") == [*rates, 20]
    assert 0.8 * FAILED.sum() < result.summary["rows_thinned"] <= FAILED.sum()


@pytest.mark.parametrize(
    ("columns", "count", "x"),
    [
        ({"latency_ms": LATENCY, "count": SIZE[::-1] % 5}, "count", None),
        ({"latency_ms": LATENCY, "count": SIZE}, None, "count"),
        ({"latency_p95": LATENCY, "count": SIZE[::-1]}, None, None),
        ({"latency_ms": LATENCY, "rows": SIZE[::-1]}, None, None),
        ({"latency_ms": SIZE % 50, "n": SIZE[::-1] % 5}, "n", None),
        ({"latency_bucket": SIZE, "bucket_count": SIZE}, "bucket_count", None),
    ],
)
def test_a_count_is_told_from_a_size_and_from_that_of_a_mean(started, columns, count, x):
    assert chosen(started(columns)[0], "count", "x") == [count, x]


@pytest.mark.parametrize(
    "odd",
    [
        {"msec": STARTS.as_unit("ms").asi8 / 1000},
        {"start_balance": pa.array(map(Decimal, SIZE[::-1].tolist()), pa.decimal256(76, 38))},
        {"sample_rate": np.full(N, np.inf)},
        {"sample_rate": np.where(FAILED, 16000, 48000)},
        {
            "SampleRate": np.full(N, 1),
            "original_sample_rate": SIZE % 2 + 1,
            "time-to-first-byte": LATENCY / 2,
        },
        {"g": pa.array([b"a\xff", b"b"] * (N // 2)).view(pa.string())},
        {"start": STARTS, "end": pa.nulls(N, pa.timestamp("us"))},
        {"at": (STARTS - pd.Timedelta(days=400)).where(np.arange(N) > 0, pd.Timestamp(0, tz="UTC"))},
        {"at": STARTS + pd.Timedelta(days=400)},
        {"${HOME} customer": TENANT, "{date}": STARTS.astype(str)},
    ],
    ids=lambda odd: next(iter(odd)),
)
def test_odd_columns_neither_stop_the_job_nor_become_its_measures(started, odd):
    settings, result = started({**odd, "request_time": LATENCY})
    assert chosen(settings, "y", "x") == ["request_time", None]
    assert (result.summary["rows"] > 0.9 * N, result.summary["rows_thinned"]) == (True, 0)


def test_flags_spare_the_guesses(started):
    odd = 'the "model"\n'
    columns = {
        odd: TENANT,
        "k": SIZE % 2,
        "latency": LATENCY,
        "size": SIZE,
        "seen": STARTS.as_unit("ms").asi8,
    }
    settings, _ = started(
        columns, "--y", "SIZE", "--x", "latency", "--by", odd, "--by", "k", "--time", "seen"
    )
    assert chosen(settings, "y", "x", "by", "block") == ["size", "latency", [odd, "k"], "hour"]
    settings, _ = started(columns | {"at": STARTS}, "--x", "", "--time", "", "--by", "k, size")
    assert (*chosen(settings, "x", "by"), settings.get("window")) == (None, ["k", "size"], None)


@pytest.mark.parametrize(
    ("columns", "flags", "words"),
    [
        ({"name": ["a"]}, [], "needs a column of numbers for y"),
        ({"y": pa.array([], pa.int64())}, [], "has no row"),
        ({"latency": [1]}, ["--y", "latncy"], "Did you mean 'latency'?"),
        ({"y": [1], "name": ["a"]}, ["--x", "name"], "no numbers"),
        ({"y": [1], "name": ["a"]}, ["--time", "name"], "holds no times"),
    ],
)
def test_refusals(tmp_path, command, columns, flags, words):
    refused = command("init", write(pa.table(columns), tmp_path / "a.parquet"), *flags)
    assert (refused.exit_code, words in refused.stderr) == (2, True)


def test_a_key_that_another_implies_takes_no_place_from_a_further_one(started):
    rng = np.random.default_rng(1)
    city, disk, plan = (rng.integers(0, count, 8000) for count in (4, 2, 2))
    labels = {"region": city // 2, "city": city, "disk": disk, "plan": plan}
    rows = {name: np.array(list("abcd"))[codes] for name, codes in labels.items()}
    settings, _ = started(rows | {"latency": 10 + 2 * city + 2 * disk + plan + rng.random(8000)})
    assert set(settings["input"]["by"]) == set(labels)
