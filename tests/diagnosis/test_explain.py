"""`qb.explain` and `qband explain`, on logs in which the cause is planted."""

import json
import shlex
from datetime import UTC, datetime
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from pyiceberg.catalog import load_catalog

import qband_dist as qb
from qband_dist.diagnosis import memory
from tests.support.jobs import job, job_file, write, write_lake

START = int(datetime(2026, 1, 1, tzinfo=UTC).timestamp())
SLO = {"name": "slo", "max": 30}


def requests(rows=6000, seed=0, days=1):
    """Two segments, in which about 1% of the rows are over 30. No other column has a bearing on y."""
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.integers(0, days * 86400, rows))
    return pd.DataFrame(
        {
            "g": rng.choice(["a", "b"], rows),
            "x": rng.integers(0, 20, rows),
            "y": 10 * rng.lognormal(0, 0.47, rows),
            "n": np.arange(rows),
            "request_id": [f"r{row // 3}" for row in range(rows)],
            "at": pd.to_datetime(START + seconds, unit="s", utc=True),
            "host": [f"gpu-{host}" for host in rng.integers(0, 12, rows)],
            "customer_id": rng.integers(0, 25, rows),
            "size": rng.lognormal(7, 1, rows),
            "cached": rng.random(rows) < 0.1,
        }
    )


def slowed(frame, rows, factor=5):
    return frame.assign(y=frame.y * np.where(rows, factor, 1))


def settings(folder, rows, **sections):
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(rows, preserve_index=False)
    usual = {"band": {"gammas": 0.95}, "check": SLO}
    return job(write_lake(table, folder / "in"), folder / "out", **usual | sections)


def explained(folder, rows, group=None, **sections):
    return qb.explain(
        settings(folder, rows, **sections), group={"g": "a"} if group is None else group, date="2026-01-01"
    )


def named(found):
    return list(zip(found.column, found.value, strict=True))


def test_the_counts_and_the_sentence_are_those_of_the_rows(tmp_path):
    frame = requests()
    frame = slowed(frame, frame.host == "gpu-7")
    (found,) = explained(tmp_path, frame).itertuples()
    ours = frame[frame.g == "a"]
    its, over = ours.host == "gpu-7", ours.y > 30
    assert (found.column, found.value, found.rows, found.rows_beyond) == (
        "host",
        "gpu-7",
        its.sum(),
        (its & over).sum(),
    )
    assert found.text == (
        f"host=gpu-7 has {its.mean():.0%} of the rows and {its[over].mean():.0%} of those over the limit. "
        f"Without it, {100 * over[~its].mean():.2g}% are over."
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("rows", "right"),
    [
        (lambda frame: frame.customer_id == 3, ("customer_id", 3)),
        (lambda frame: frame.cached, ("cached", True)),
        (lambda frame: frame["at"].dt.hour == 14, ("hour(at)", 14)),
        (lambda frame: frame["at"].dt.hour.between(14, 16), ("hour(at)", "from 14 to 16")),
        (lambda frame: frame.x >= 18, ("x", "from 18 on")),
    ],
    ids=["number", "flag", "hour", "hours", "x"],
)
def test_each_kind_of_column_can_be_the_cause(tmp_path, rows, right):
    frame = requests()
    assert named(explained(tmp_path, slowed(frame, rows(frame)))) == [right]


def test_a_range_of_sizes(tmp_path):
    frame = requests()
    (found,) = explained(tmp_path, slowed(frame, frame["size"] > 4000)).itertuples()
    assert (found.column, found.value_from, found.value_to) == ("size", pytest.approx(4000, rel=0.1), None)
    assert found.rows == ((frame["size"] >= found.value_from) & (frame.g == "a")).sum()


def test_a_second_cause_is_named_and_a_mere_companion_of_the_first_is_not(tmp_path):
    frame = requests()
    frame = slowed(frame, (frame.host == "gpu-7") | (frame.customer_id == 3))
    found = explained(tmp_path, frame.assign(rack=frame.host.isin(["gpu-6", "gpu-7"])))
    assert named(found) == [("host", "gpu-7"), ("customer_id", 3)]
    assert "Without it too" in found.text[1]


@pytest.mark.parametrize("seed", range(4))
def test_where_all_rows_are_slower_nothing_stands_out(tmp_path, seed):
    found = explained(tmp_path, slowed(requests(seed=seed), True, factor=2))
    assert (len(found), "Nothing stands out" in found.attrs["text"]) == (0, True)
    assert {"column", "value", "rows", "rows_beyond"} <= set(found.columns)


def nested(frame):
    """With the host in a struct, and the zone and the latency as texts in a map. One zone is left out."""
    table = pa.Table.from_pandas(frame[["g", "x", "y"]], preserve_index=False)
    pairs = zip(frame.customer_id, frame.y, strict=True)
    maps = [
        {"ms": str(min(round(y), 31))} | ({"cloud.zone": f"z{zone}"} if zone else {}) for zone, y in pairs
    ]
    server = pa.array([{"place": {"host": host}, "tags": ["a"]} for host in frame.host])
    return table.append_column("server", server).append_column(
        "attrs", pa.array(maps, pa.map_(pa.string(), pa.string()))
    )


def test_fields_of_structs_and_keys_of_maps(tmp_path):
    frame = requests()
    frame = slowed(frame, (frame.host == "gpu-7") | frame.customer_id.isin([0, 3]))
    given = {"y": "ms", "columns": {"ms": "CAST(attrs['ms'] AS DOUBLE)"}}
    found = explained(tmp_path, nested(frame).drop_columns("y"), input=given)
    assert set(named(found)) == {
        ("server.place.host", "gpu-7"),
        ("attrs.cloud.zone", "z3"),
        ("attrs.cloud.zone", None),
    }
    assert "Not tried: server.tags. It holds lists." in found.attrs["text"]


def test_neither_y_nor_what_it_is_made_of_nor_an_id_is_tried(tmp_path):
    frame = requests()
    frame = slowed(frame, frame["at"].dt.hour == 14)
    frame = frame.assign(end=frame["at"] + pd.to_timedelta(frame.y.round(), unit="s"), queued=frame.y // 20)
    columns = {
        "took": 'epoch("end" - "at")',
        "y": "took + 0 * queued",
        "slow": "y > 30",
        "late": '"end" > "at"',
        "odd": "x % 2",
    }
    frame = frame.assign(millis=1000 * frame.y.round(), __index_level_0__=frame.n**6 // 10**6 % 10**9)
    frame = frame.drop(columns="y")
    found = explained(tmp_path, frame, input={"columns": columns})
    assert named(found) == [("hour", 14)]
    assert "Tried: hour, time, x, host, customer_id, size, cached, odd." in found.attrs["text"]


def test_a_column_that_only_some_files_have_or_that_cannot_be_read_stops_nothing(tmp_path):
    frame = requests()
    frame = slowed(frame, (frame.host == "gpu-7") & (frame.n >= 3000))
    given = settings(tmp_path, frame[3000:], input={"columns": {"number": "CAST(request_id AS INT)"}})
    write(
        pa.Table.from_pandas(frame[:3000].drop(columns="host").assign(size="large")),
        tmp_path / "in/old.parquet",
    )
    found = qb.explain(given, group={"g": "a"})
    assert named(found) == [("host", "gpu-7")]
    assert ("Not tried: size" in found.attrs["text"], "Not tried: number" in found.attrs["text"]) == (
        True,
        True,
    )


def test_the_rows_are_those_of_the_filters_the_range_and_the_segments_own_limit(tmp_path):
    frame = requests()
    frame = slowed(frame, frame.host == "gpu-7").assign(y=lambda rows: -rows.y)
    (tmp_path / "limits.csv").write_text("g,min\na,-35\n")
    check = {"name": "slo", "min": -1, "limits": str(tmp_path / "limits.csv"), "x_range": [5, 15]}
    found = explained(
        tmp_path, frame, check=check, band={"gammas": 0.05}, input={"filters": [["cached", "==", False]]}
    )
    its = frame[(frame.g == "a") & ~frame.cached & frame.x.between(5, 15) & (frame.host == "gpu-7")]
    assert (found.rows[0], found.rows_beyond[0]) == (len(its), (its.y < -35).sum())
    assert "of those under the limit" in found.text[0]


@pytest.mark.slow
def test_the_window_is_that_of_the_alert_and_the_hour_is_on_the_jobs_clock(tmp_path):
    frame = requests(rows=28_000, days=7)
    local = frame["at"].dt.tz_convert("Asia/Tokyo")
    frame = slowed(frame, (local.dt.day == 7) & local.dt.hour.between(14, 17))
    given = settings(tmp_path, frame, window={"time": "at", "length": "7d", "zone": "Asia/Tokyo"})
    (alert,) = qb.run(given, date="2026-01-07").checks.query("g == 'a'").itertuples()
    found = qb.explain(given, group={"g": "a"})
    assert named(found) == [("hour(at)", "from 14 to 17")]
    assert f"of {alert.rows_judged:,} rows are over the limit in the last day" in found.attrs["text"]


@pytest.mark.slow
def test_a_breach_at_some_x_is_explained_there(tmp_path):
    frame = requests(rows=20_000)
    given = settings(
        tmp_path,
        slowed(frame, (frame.x == 19) & (frame.customer_id < 9)).rename(columns={"customer_id": "plan"}),
    )
    qb.run(given)
    found = qb.explain(given, group={"g": "a"})
    assert (named(found), "rows at x 19 are over" in found.attrs["text"]) == ([("plan", "up to 8")], True)


def test_missing_rows(tmp_path):
    frame = requests()
    frame.loc[frame.host == "gpu-7", ["x", "y"]] = np.nan
    found = explained(tmp_path, frame)
    assert (named(found), found.alert[0]) == ([("host", "gpu-7")], "missing-rows")
    assert found.text[0].endswith("100% of those missing. Without it, 0% are missing.")


def with_a_slow_host(seed, customer_factor=1, host_factor=4):
    """The host holds most of the tail, in both sets."""
    frame = requests(rows=16_000, seed=seed).assign(y=lambda rows: rows.y * (1 + rows.x))
    frame = slowed(frame, (frame.host == "gpu-7") & (frame.x % 2 == frame.n % 2), host_factor)
    return slowed(frame, frame.customer_id == 3, customer_factor)


def test_a_change_names_what_moved_and_not_what_was_always_slow(tmp_path):
    arms = pd.concat([with_a_slow_host(0).assign(arm="old"), with_a_slow_host(1, 4).assign(arm="new")])
    for now, before, words in (("new", "old", "In the baseline it had 4%"), ("old", "new", "Now it has 4%")):
        baseline = {"filters": [["arm", "==", before]], "unit": "row"}
        found = explained(
            tmp_path, arms, input={"filters": [["arm", "==", now]]}, baseline=baseline, check=[]
        )
        assert (named(found), found.alert[0]) == ([("customer_id", 3)], "up" if now == "new" else "down")
        assert words in found.text[0]


def test_a_small_customer_is_named_where_it_holds_the_whole_of_a_small_change(tmp_path):
    old = requests(rows=60_000).assign(g="a", customer_id=lambda rows: rows.n % 500)
    arms = pd.concat([old.assign(arm="old"), slowed(old, old.customer_id == 3, 50).assign(arm="new")])
    baseline = {"filters": [["arm", "==", "old"]], "unit": "row"}
    given = {"x": None, "filters": [["arm", "==", "new"]]}
    found = explained(
        tmp_path, arms[["g", "y", "arm", "customer_id"]], input=given, baseline=baseline, check=[]
    )
    assert named(found) == [("customer_id", 3)]
    assert found.share_of_beyond[0] < 0.05


@pytest.mark.parametrize(("offset", "factor"), [(0, 1.5), (-1000, 1)], ids=["by a factor", "below zero"])
def test_a_change_of_all_rows_is_not_laid_on_what_was_always_slow(tmp_path, offset, factor):
    old, new = (
        with_a_slow_host(seed).assign(y=lambda rows: rows.y / (1 + rows.x) + offset) for seed in (0, 1)
    )
    arms = pd.concat([old.assign(arm="old"), new.assign(arm="new", y=new.y * factor + 8 * bool(offset))])
    baseline = {"filters": [["arm", "==", "old"]], "unit": "row"}
    found = explained(tmp_path, arms, input={"filters": [["arm", "==", "new"]]}, baseline=baseline, check=[])
    assert (named(found), "p95 up" in found.attrs["text"]) == ([], True)


@pytest.mark.slow
@pytest.mark.parametrize("overwritten", [False, True])
def test_a_change_against_a_stored_run(tmp_path, overwritten):
    for day, factor in ((1, 1), (2, 20)):
        frame = with_a_slow_host(day, factor, host_factor=1 if overwritten else 4)
        write(
            pa.Table.from_pandas(slowed(frame, frame.customer_id == 4, factor)),
            tmp_path / f"2026-01-0{1 if overwritten else day}.parquet",
        )
        path = f"{tmp_path}/{'2026-01-01' if overwritten else '{date}'}.parquet"
        given = job(path, tmp_path / "out", band={"gammas": 0.95}, baseline={})
        changes = qb.run(given, date=f"2026-01-0{day}").changes
    found = qb.explain(given, group={"g": "a"})
    assert (set(changes.change), set(named(found))) == ({"up"}, {("customer_id", 3), ("customer_id", 4)})
    assert ("cannot be read again" in found.attrs["text"]) == overwritten


def test_a_sample_chooses_and_all_rows_are_counted(tmp_path, monkeypatch):
    frame = requests(rows=20_000)
    frame = slowed(frame, (frame.host == "gpu-7") | (frame.customer_id == 3))
    whole = explained(tmp_path, frame)
    monkeypatch.setattr(memory, "_SAMPLE_BYTES", (3e5, 3e5))
    sampled = explained(tmp_path, frame)
    pd.testing.assert_frame_equal(sampled, whole)
    assert ("chosen on a random" in sampled.attrs["text"], "random" in whole.attrs["text"]) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folders", "delta", "iceberg", "s3"])
def test_every_source_with_its_partition_keys(tmp_path, request, source):
    frame = requests()
    frame = slowed(frame, (frame.host == "gpu-7") | (frame.customer_id == 3))
    table, given = (
        nested(frame).append_column("host", pa.array(list(frame.host))),
        {"path": str(tmp_path / "lake")},
    )
    table = table.drop_columns("server").append_column(
        "place", pc.make_struct(table["x"], field_names=["rack"])
    )
    if source == "delta":
        write_deltalake(tmp_path / "lake", table, partition_by=["host"])
    elif source == "iceberg":
        catalog = {"type": "sql", "uri": f"sqlite:///{tmp_path}/c.db", "warehouse": f"file://{tmp_path}"}
        lake = load_catalog("lake", **catalog)
        lake.create_namespace("logs")
        lake.create_table("logs.rows", table.schema).append(table)
        given = {"path": lake.load_table("logs.rows").metadata_location}
    else:
        pq.write_to_dataset(table, tmp_path / "lake", partition_cols=["g", "host"])
    if source == "s3":
        s3 = request.getfixturevalue("s3")
        s3.files.put(str(tmp_path / "lake"), s3.url, recursive=True)
        given = {"path": s3.url, "storage_options": s3.options}
    given |= {"y": "ms", "columns": {"ms": "CAST(attrs.ms AS DOUBLE) + 0 * y"}}
    found = qb.explain(
        job("", tmp_path / "out", input=given, band={"gammas": 0.95}, check=SLO), group={"g": "a"}
    )
    assert named(found) == [("host", "gpu-7"), ("attrs.cloud.zone", "z3")]
    assert found.rows[0] == ((frame.g == "a") & (frame.host == "gpu-7")).sum()


@pytest.mark.slow
def test_the_command_that_an_alert_gives_runs_as_it_is(tmp_path, hook, command):
    frame = requests()
    frame = slowed(frame, frame.host == "gpu-7").replace({"g": {"a": "it's @a; $(b)\n", "b": None}})
    file = job_file(settings(tmp_path, frame, alert={"webhook": hook.url}), tmp_path / "my job.toml")
    qb.run(qb.Job.load(file, {"check.max": 33, "input.filters": [["x", "<", 15]]}), date="2026-01-01")
    (message,) = hook.messages
    text, as_json = (
        command(*shlex.split(entry["explain"])[1:], *flags)
        for entry, flags in zip(message["entries"], ([], ["--json"]), strict=True)
    )
    assert ("host=gpu-7 has" in text.stdout, "Note" in text.stdout, text.exit_code) == (True, False, 0)
    found = json.loads(as_json.stdout)
    assert (found["group"], found["answers"][0]["rows"]) == (
        message["entries"][1]["group"],
        message["entries"][1]["rows_judged"],
    )
    assert found["findings"][0]["value"] == "gpu-7"


@pytest.mark.parametrize(
    ("sections", "asked", "words"),
    [
        ({}, {}, "2 segments fit, and one is explained at a time. Give one --group g=VALUE, such as: a, b."),
        ({}, {"group": {"g": "aa"}}, "No segment has g = 'aa'. Did you mean 'a'?"),
        ({}, {"group": {"host": "gpu-7"}}, "'host' is no key"),
        ({}, {"group": "a"}, "names no key"),
        ({}, {"group": {"g": ["a", "b"]}}, "is no single value"),
        ({}, {"group": {"g": "a"}, "check": "sla"}, "no check 'sla'. Did you mean 'slo'?"),
        ({"check": []}, {"group": {"g": "a"}}, "Add a [[check]] or a [baseline]"),
        (
            {"check": SLO | {"where": {"g": "b"}}},
            {"group": {"g": "a"}},
            "No row of this segment is held against",
        ),
    ],
)
def test_a_question_that_cannot_be_answered_names_its_cure(tmp_path, sections, asked, words):
    with pytest.raises(qb.JobError) as refusal:
        qb.explain(settings(tmp_path, requests(rows=60), **sections), **asked)
    assert words in str(refusal.value)


def test_a_segment_that_does_not_fit_is_refused_with_a_limit_that_does(tmp_path):
    rows = pa.table({"g": pa.repeat("a", 120_000), "x": np.zeros(120_000), "y": np.zeros(120_000)})
    with pytest.raises(qb.JobError, match="120,000 rows do not fit a memory of 400 MB") as refusal:
        explained(tmp_path, rows, cluster={"memory_limit": "400MB"})
    cure = str(refusal.value).partition("cluster.memory_limit=")[2].rstrip(".")
    assert "0% of 120,000 rows" in explained(tmp_path, rows, cluster={"memory_limit": cure}).attrs["text"]


def with_a_slow_value(**columns):
    """Each column is given by five values. Rows with the second of them are slow."""
    frame = requests(rows=1500)
    which = frame.customer_id.to_numpy() % 5
    usual = dict(slowed(frame, which == 1)[["g", "x", "y"]])
    return pa.table(usual | {name: values.take(which) for name, values in columns.items()})


def maps(keys, items):
    return pa.MapArray.from_arrays(pa.array(range(6), pa.int32()), keys, items)


UUIDS = pa.array([UUID(int=number).bytes for number in range(5)], pa.uuid())
FIVE, ONE_KEY = pa.array(range(5)), pa.array(["k"] * 5)
AWKWARD = {
    "infinite time": (pa.array([0, 2**63 - 1, 1, 2, 3], pa.timestamp("us", "UTC")), ("hour(c)", None)),
    "NaN": (pa.array(np.float16([0, np.nan, np.inf, -np.inf, 1])), ("c", None)),
    "UUID": (UUIDS, ("c", UUID(int=1))),
    "map of UUIDs": (maps(ONE_KEY, UUIDS), ("c.k", UUID(int=1).bytes)),
    "map of dictionaries": (maps(ONE_KEY.dictionary_encode(), FIVE.cast(pa.string())), ("c.k", "1")),
    "map of structs": (maps(pa.array([7] * 5), pc.make_struct(FIVE, field_names=["a"])), ("c.7.a", 1)),
}


@pytest.mark.parametrize(("values", "right"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_types_can_be_the_cause(tmp_path, values, right):
    assert named(explained(tmp_path, with_a_slow_value(c=values))) == [right]


def test_values_that_cannot_be_compared_or_shown_stop_nothing(tmp_path):
    garbled = pa.array([b"a", b"\xff", b"c", b"d", b"e"]).view(pa.string())
    found = explained(tmp_path, with_a_slow_value(a=garbled, b=maps(pc.make_struct(FIVE), FIVE), c=FIVE))
    assert (named(found), found.attrs["text"].count("Its values cannot be compared")) == ([("c", 1)], 2)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (UUIDS, UUID(int=1)),
        (FIVE.cast(pa.duration("ns")), pd.Timedelta(1)),
        (FIVE.cast(pa.timestamp("ns", "UTC")), pd.Timestamp(1, tz="UTC")),
        (pa.array([0, 2**64 - 1, 2, 3, 4], pa.uint64()), 2**64 - 1),
        (pa.array([0, None, 2, 3, 4]), pd.NA),
    ],
    ids=["UUID", "duration", "time", "large", "null"],
)
def test_a_key_is_given_as_python_holds_it(tmp_path, keys, value):
    rows = with_a_slow_value(g=keys, c=FIVE)
    count = rows["c"].to_pylist().count(1)
    assert f" of {count} rows are over" in explained(tmp_path, rows, group={"g": value}).attrs["text"]


@pytest.mark.parametrize(
    ("name", "y", "columns"),
    [
        ("s", "v", {"v": "s['ms']", "slow": "s.ms > 30"}),
        ("s", "s.ms", {"slow": "s['ms'] > 30"}),
        ("m", "m.ms", {"slow": "m['ms'] > 30"}),
        ("m", "v", {"v": "list_sum(map_values(m))"}),
    ],
)
def test_y_within_a_struct_or_a_map_is_not_tried_however_it_is_spelled(tmp_path, name, y, columns):
    rows = with_a_slow_value(c=FIVE)
    ms = pa.array(rows["y"].to_numpy() // 20 * 20)
    nested = {
        "s": pc.make_struct(ms, field_names=["ms"]),
        "m": pa.MapArray.from_arrays(np.arange(len(ms) + 1, dtype=np.int32), pa.repeat("ms", len(ms)), ms),
    }
    rows = rows.drop_columns("y").append_column(name, nested[name])
    assert "Tried: x, c." in explained(tmp_path, rows, input={"y": y, "columns": columns}).attrs["text"]


def test_the_inverse_of_y_is_not_tried(tmp_path):
    frame = requests()
    assert "speed" not in explained(tmp_path, frame.assign(speed=1 / frame.y)).attrs["text"]


def test_a_single_row_is_not_named_by_its_token(tmp_path):
    tokens = pc.cast(pa.array(range(20_000)), pa.string())
    rows = pa.table({"y": np.where(np.arange(20_000) == 7, 99.0, 1.0), "token": tokens})
    assert named(explained(tmp_path, rows, group={}, input={"by": [], "x": None})) == []


def test_where_nearly_all_rows_are_over_a_few_percent_more_are_no_finding(tmp_path):
    frame = requests(rows=20_000)
    assert named(explained(tmp_path, slowed(slowed(frame, True), frame.cached | (frame.x < 6)))) == []


def test_neither_a_value_nor_a_name_shows_a_secret(tmp_path):
    secret = "hunter2hunter2"
    rows = with_a_slow_value(url=pa.array(["a", f"https://me:pa55word@host/{secret}", "c", "d", "e"]))
    sections = {"input": {"storage_options": {"secret": secret}}, "check": SLO | {"name": f"slo {secret}"}}
    found = explained(tmp_path, rows, **sections)
    assert (named(found), found.check_name[0]) == ([("url", "https://***@host/***")], "slo ***")
    assert secret not in found.attrs["text"]


def test_a_job_without_keys_or_x_needs_no_group(tmp_path):
    frame = requests()
    found = explained(tmp_path, slowed(frame, frame.g == "b"), group={}, input={"by": [], "x": None})
    assert named(found) == [("g", "b")]


def test_the_command_holds_no_secret(tmp_path):
    file = job_file(settings(tmp_path, requests(rows=60)), tmp_path / "job.toml")
    loaded = qb.Job.load(
        file,
        {
            "input.storage_options.key": "k3y",
            "output": {"path": "o", "storage_options": {"a": "b"}},
            "alert.webhook": "http://h/p",
        },
    )
    assert loaded.arguments == [str(file), "--set", "input.storage_options.key=***", "--set", "output=***"]
