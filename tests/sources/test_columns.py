"""Paths into structs and maps, and the expressions of [input.columns]."""

import pickle
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from qband_dist.sources.derived import sql
from qband_dist.sources.derived.columns import Derived
from tests.sources.inputs import rows_of, save, staged, surveyed, ys
from tests.support.jobs import job, sample, write

START = datetime(2026, 3, 1, 23, 59, 30, tzinfo=UTC)
TAGS = pa.map_(pa.string(), pa.string())
LOG = {
    "start_ts": pa.array(
        [START + timedelta(seconds=20 * k) for k in range(4)], pa.timestamp("us", "Asia/Tokyo")
    ),
    "end_ts": pa.array(
        [START + timedelta(seconds=20 * k + k / 4) for k in range(4)], pa.timestamp("ms", "UTC")
    ),
    "request": [
        {"size": 5, "user": {"tier": "gold", "note": "n"}},
        {"size": 6, "user": None},
        None,
        {"size": 8},
    ],
    "tags": pa.array([{"tenant": "a", "http.method": "GET"}, {"tenant": "b"}, {}, None], TAGS),
    "phases": pa.array([{7: {"ms": 1.5}}] * 4, pa.map_(pa.int32(), pa.struct([("ms", pa.float64())]))),
    "hops": [[1, 2], [3], [], None],
    "status": ["200", "500", "n/a", None],
}


@pytest.fixture
def log(tmp_path):
    return save(tmp_path / "log.parquet", **LOG)


def values(path, name, **given):
    return rows_of(path, by=[name], **given)["k0"].to_pylist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("request.size", [5, 6, None, 8]),
        ("Request.User.tier", ["gold", None, None, None]),
        ("tags.tenant", ["a", "b", None, None]),
        ("tags.http.method", ["GET", None, None, None]),
        ('"tags"."http.method"', ["GET", None, None, None]),
        ("phases.7.ms", [1.5] * 4),
    ],
)
def test_paths(log, name, expected):
    assert values(log, name) == expected
    assert ys(log, filters=[[name, "is not", "null"]]) == [k for k, value in enumerate(expected) if value]


def test_a_column_of_that_very_name_wins(tmp_path):
    file = save(tmp_path / "a", **{"s": [{"k": 1}], "s.k": [2]})
    assert values(file, "s.k") == [2]
    assert values(file, '"s"."k"') == values(file, "d", columns={"d": "s.k"}) == [1]


def test_only_the_needed_leaves_are_read(log):
    metadata, content = pq.read_metadata(log).row_group(0), bytearray(log.read_bytes())
    for chunk in map(metadata.column, range(metadata.num_columns)):
        if chunk.path_in_schema not in ("y", "request.size", "request.user.tier"):
            first = chunk.dictionary_page_offset or chunk.data_page_offset
            content[first : first + chunk.total_compressed_size] = bytes(chunk.total_compressed_size)
    log.write_bytes(content)
    assert values(log, "d", x="request.size", columns={"d": "upper(request.user.tier)"})[0] == "GOLD"
    with pytest.raises(qb.InputError, match="damaged"):
        values(log, "request.user.note")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("request.sise", "Did you mean 'request.size'"),
        ("request", "Name a part of it, as 'request.size'"),
        ("tags", "as 'tags.KEY'"),
        ("hops", r"take an element in \[input.columns\]"),
    ],
)
def test_wrong_paths(log, name, words):
    with pytest.raises(qb.InputError, match=words):
        surveyed(log, by=[name])


def test_a_key_that_no_map_has_is_told(log):
    assert "'tags.Tenant'" in surveyed(log, by=["tags.Tenant"]).notes[0]
    assert not surveyed(log, by=["tags.tenant"]).notes


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("epoch_ms(end_ts) - epoch_ms(start_ts)", [0, 250, 500, 750]),
        ("end_ts - start_ts", [timedelta(milliseconds=250 * k) for k in range(4)]),
        ("start_ts::DATE", [date(2026, 3, 1)] * 2 + [date(2026, 3, 2)] * 2),
        ("minute(date_trunc('minute', START_TS)) -- in UTC", [59, 59, 0, 0]),
        ("request.size + request['size']", [10, 12, None, 16]),
        ("coalesce(tags['tenant'], request.user.tier, 'none')", ["a", "b", "none", "none"]),
        ("list_sum(list_transform(hops, lambda hop: hop * request.size))", [15, 18, None, None]),
        ("TRY_CAST(status AS INTEGER) // 100", [2, 5, None, None]),
        ("status.upper()", ["200", "500", "N/A", None]),
        ("nullif(split_part(status, '0', 1), '2')", [None, "5", "n/a", None]),
        ("doubled + 1", [1, 3, 5, 7]),
        ("'all'", ["all"] * 4),
    ],
)
def test_expressions(log, expression, expected):
    assert values(log, "d", columns={"d": expression, "doubled": "2 * y"}) == expected


def test_an_expression_hides_a_stored_column_also_from_its_statistics(tmp_path):
    file = save(tmp_path / "day=7/a", {"row_group_size": 2}, k=range(6))
    given = {"columns": {"y": "y * 10", "day": "day + k"}}
    assert ys(tmp_path, filters=[["y", ">", 25], ["day", "!=", 11]], **given) == [30, 50]
    assert surveyed(file, filters=[["k", ">", 3]], **given).rows == 2  # stored columns still prune


def test_a_value_that_cannot_be_converted_names_its_file(log):
    given = {"columns": {"code": "status::INTEGER"}}
    with pytest.raises(qb.InputError, match=r"input.columns.code fails on a row of .*log.parquet.*'n/a'"):
        values(log, "code", **given)
    assert values(log, "code", filters=[["status", "!=", "n/a"], ["code", ">", 200]], **given) == [500]


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("y +", "not valid SQL"),
        ("1; DROP TABLE t", "not one expression"),
        ("y FROM 'other.parquet'", "not one expression"),
        ("y, y", "not one expression"),
        ("y WHERE y > 1", "not one expression"),
        ("", "not valid SQL"),
        ("statsu", "Did you mean 'status'"),
        ("request.sise", "cannot be computed.*sise"),
        ("no_such(y)", "cannot be computed.*no_such"),
        ("start_ts * 2", "cannot be computed"),
        ("y - lag(y) OVER ()", "a window"),
        ("(SELECT 1)", "a subquery"),
        ("y IN (SELECT 1)", "a subquery"),
        ("y / sum(y)", r"sum\(\)"),
        ("geomean(y)", "many rows|Aggregates"),
        ("unnest(hops)", "unnest"),
        ("y + RANDOM()", "random"),
        ("now() - start_ts", "now"),
        ("current_date", "uses current_date"),
        ("age(start_ts)", "age"),
        ("ago(INTERVAL 1 DAY)", "ago"),
        ("current_setting('threads')", "current_setting"),
        ("COLUMNS('y')", "COLUMNS"),
        ("?", "a parameter"),
        ("other", "depends on itself"),
    ],
)
def test_wrong_expressions_are_refused_by_name_though_unused(log, expression, words):
    with pytest.raises(qb.JobError, match=rf"input\.columns\.bad .*({words})"):
        surveyed(log, columns={"bad": expression, "other": "bad"})


@pytest.mark.parametrize("terms", [200, 400, 900, 5000])
@pytest.mark.parametrize("first", ["y", "epoch_ns(t)"])
def test_a_long_expression_is_computed_or_refused(tmp_path, first, terms):
    file = save(tmp_path / "a", t=pa.array([0, 1], pa.timestamp("ns")))
    try:  # how deep Python can go differs between its releases
        assert ys(file, y="sum", columns={"sum": first + "+y" * terms}) == [0, terms + 1]
    except qb.JobError as error:
        assert str(error).startswith("input.columns.sum ")


@pytest.mark.slow
@pytest.mark.parametrize("order", [list, reversed])
def test_a_chain_of_columns_has_a_limit(tmp_path, order):
    def through(length):
        links = [("c1", "y + 1"), *((f"c{n}", f"c{n - 1} + 1") for n in range(2, length + 1))]
        return surveyed(save(tmp_path / "a", x=[1]), y=f"c{length}", columns=dict(order(links)))

    assert staged(pickle.loads(pickle.dumps(through(128))))["y"].to_pylist() == [128]
    for length in (129, 1000):
        with pytest.raises(qb.JobError, match="chain of over 128"):
            through(length)


def test_an_expression_has_to_suit_its_role(log):
    with pytest.raises(qb.JobError, match=r"gives text, and input.y needs a number"):
        surveyed(log, y="d", columns={"d": "status"})


def test_the_engine_is_shut_in(log):
    import duckdb

    with sql.database().cursor() as cursor:
        assert cursor.execute(
            "SELECT current_setting('threads'), current_setting('TimeZone')"
        ).fetchall() == [(1, "UTC")]
        for statement in (f"FROM '{log}'", "SET enable_external_access = true"):
            with pytest.raises(duckdb.Error, match=r"disabled|locked"):
                cursor.execute(statement).fetchall()


def test_a_job_on_workers_equals_that_on_flat_columns(tmp_path, client):
    rows = sample()
    nested = pa.table(
        {"row": rows.to_struct_array(), "tags": pa.array([{"g": g} for g in rows["g"].to_pylist()], TAGS)}
    )
    given = {"x": "row.x", "y": "d", "by": "tags.g", "columns": {"d": "row.y / 2 + row.y / 2"}}
    settings = job(write(nested, tmp_path / "in.parquet"), tmp_path / "out", input=given)
    del settings["cluster"]
    bands = qb.run(settings, client=client).bands.rename(columns={"tags.g": "g"})
    pd.testing.assert_frame_equal(bands, qb.bands(rows, "x", "y", "g", gammas=[0.5, 0.9]))


def test_each_derived_column_is_computed_once(tmp_path, monkeypatch):
    chain = {"c0": "v", "c1": "v + 1"} | {f"c{k}": f"(c{k - 1} + c{k - 2}) / 2" for k in range(2, 40)}
    computed, compute = [], Derived.values
    monkeypatch.setattr(
        Derived, "values", lambda own, *rest: computed.append(own.name) or compute(own, *rest)
    )
    path = save(tmp_path / "in.parquet", v=[0.0, 3.0, 6.0])
    found = rows_of(path, y="c39", columns=chain, filters=[["c20", ">", 1]])["y"].to_pylist()
    assert found == pytest.approx([3 + 2 / 3, 6 + 2 / 3]) and sorted(computed) == sorted(chain)
