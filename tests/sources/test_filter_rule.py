"""Filters against an oracle that tests one row at a time in exact arithmetic, wherever the column is stored."""

import operator
import struct
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from math import inf, isfinite, nan
from urllib.parse import quote
from uuid import UUID

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from hypothesis import given, settings
from hypothesis import strategies as st

import qband_dist as qb
from tests.sources.inputs import numbered, sql_catalog, staged, surveyed

COMPARE = {"==": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OPERATORS = [*COMPARE, "!=", "in", "not in", "is", "is not"]
UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass
class Case:
    column: pa.Array  # without nulls, in order
    meanings: list  # of its values
    operands: list  # each as it is written, and what that means


def compare(test, value, operand):
    if isinstance(value, str) and isinstance(operand, Fraction):
        if not value.lstrip("-").replace(".", "", 1).isdigit():
            return False
        value = Fraction(value)
    elif isinstance(value, str):
        value, operand = value.encode(), operand.encode()
    return COMPARE[test](value, operand)


def passes(value, test, operands):
    if test in ("is", "is not"):
        return (value is None or value != value) == (test == "is")
    if value is None:
        return test == "not in"
    if test in COMPARE:
        return compare(test, value, operands[0])
    return any(compare("==", value, operand) for operand in operands) == (test == "in")


def numbers(*values):
    """Written as they are, or as text."""
    meanings = [value if value in (inf, -inf) else Fraction(str(value)) for value in values]
    return [*zip(values, meanings, strict=True), *zip(map(str, values), meanings, strict=True)]


def integers(type_):
    width = type_.bit_width
    low, high = (0, 2**width - 1) if "u" in str(type_) else (-(2 ** (width - 1)), 2 ** (width - 1) - 1)
    values = sorted({low, low + 1, 0, 1, 9, 10, high // 2, high // 2 + 1, high - 1, high})
    beyond = (
        low - 1,
        high + 1,
        -1,
        2**64,
        10**40,
        9.5,
        -0.5,
        1e-300,
        1e300,
        inf,
        -inf,
        Decimal(f"{high - 1}.5"),
    )
    return Case(pa.array(values, type_), values, numbers(*values, *beyond))


def decimals(type_):
    top = 10**type_.precision - 1
    values = [
        Decimal(f"{units}e-{type_.scale}") for units in (-top, -129, -1, 0, 1, 127, 128, 200, top - 1, top)
    ]
    beyond = 9.5, 0.1, 2, 1e-60, 10**80, -(10**80), inf, Decimal(f"{top}5e-{type_.scale + 1}")
    return Case(pa.array(values, type_), list(map(Fraction, values)), numbers(*values, *beyond))


def floats(type_, code, largest):
    def nearest(value):
        if isfinite(value) and abs(value) > largest:
            return value
        return struct.unpack(code, struct.pack(code, value))[0] or value

    values = [*map(nearest, (-inf, -largest, -1.0, -0.0, 0.0, 0.1, 0.3, 1.0, 2048.0, largest, inf)), nan]
    written = -inf, -1, -0.0, 0, 0.1, 0.3, 1, 2049, 2**24 + 1, largest, 1e300, 1e-300, inf
    operands = [(form, nearest(float(value))) for value in written for form in (value, str(value))]
    return Case(pa.array(values, type_), values, operands)


def timestamps(unit, zone):
    per_second, day = UNITS[unit], 86400 * UNITS[unit]
    farthest = 2**63 - 1 if unit == "ns" else 2_900_000 * day
    ticks = [
        -min(farthest, 700_000 * day),
        -day,
        -1,
        0,
        1,
        per_second,
        day - 9 * 3600 * per_second,
        day,
        farthest,
    ]
    offset = timezone(timedelta(hours=9)) if zone == "+09:00" else UTC
    operands = []
    for moment in (datetime(1, 1, 2), datetime(1970, 1, 1), datetime(1970, 1, 2), datetime(9999, 12, 30)):
        for form, its_zone in ((moment, offset), *([(moment.replace(tzinfo=UTC), UTC)] if zone else [])):
            seconds = (moment.replace(tzinfo=its_zone) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(
                seconds=1
            )
            operands += [(form, seconds), (form.isoformat(), seconds)]
        operands.append((moment.date(), operands[-4 if zone else -1][1]))
    for digits in ("001", "0005", "000001", "000000001", "0000000015"):
        operands.append((f"1970-01-01T00:00:00.{digits}{'Z' if zone else ''}", Fraction(f"0.{digits}")))
    return Case(pa.array(ticks, pa.timestamp(unit, zone)), [Fraction(t, per_second) for t in ticks], operands)


def durations(unit):
    ticks = [-(2**63), -1, 0, 1, 1500, UNITS[unit] * 3600, 2**63 - 1]
    spelled = [
        ("1500ms", Fraction(3, 2)),
        ("1h", 3600),
        ("0.5ns", Fraction(1, 2 * 10**9)),
        ("200000d", 86400 * 200000),
    ]
    operands = [*numbers(0, 1, 1.5, 0.001, -1e-9, 1e30, -inf), *spelled, (timedelta(hours=1), 3600)]
    return Case(pa.array(ticks, pa.duration(unit)), [Fraction(t, UNITS[unit]) for t in ticks], operands)


def times(type_):
    ticks = [0, 1, UNITS[type_.unit] * 3600, UNITS[type_.unit] * 86400 - 1]
    operands = [("00:00", 0), ("01:00:00", 3600), ("00:00:00.000000001", Fraction(1, 10**9))]
    operands.append(("23:59:59.9995", Fraction("86399.9995")))
    return Case(pa.array(ticks, type_), [Fraction(t, UNITS[type_.unit]) for t in ticks], operands)


def as_written(values, type_, others=()):
    return Case(pa.array(values, type_), values, [(value, value) for value in values] + list(others))


TEXTS = ["-3", "09", "1.50", "10", "9", "A", "a", "a b/%", "z" * 80, "é", "\U0001f600"]
DAYS = [date(1, 1, 1), date(1969, 12, 31), date(1970, 1, 1), date(2026, 3, 1), date(9999, 12, 31)]
UUIDS = [UUID(int=number) for number in (0, 1, 2**127, 2**128 - 1)]
UUID_OPERANDS = [(form(each), each.bytes) for each in UUIDS for form in (str, lambda each: each)]
OTHER_TEXTS = [*numbers(9, 10, 1.5, -3, 0)[:5], ("", ""), ("z" * 81, "z" * 81), ("\uffff", "\uffff")]
CASES = {
    **{
        name: integers(pa.type_for_alias(name))
        for name in ("int8", "int32", "int64", "uint8", "uint32", "uint64")
    },
    "decimal(5, 2)": decimals(pa.decimal128(5, 2)),
    "decimal(38, 0)": decimals(pa.decimal128(38, 0)),
    "decimal(60, 30)": decimals(pa.decimal256(60, 30)),
    "float16": floats(pa.float16(), "e", 65504.0),
    "float32": floats(pa.float32(), "f", 3.4028234663852886e38),
    "float64": floats(pa.float64(), "d", 1.7976931348623157e308),
    "timestamp[ns]": timestamps("ns", None),
    "timestamp[ms, +09:00]": timestamps("ms", "+09:00"),
    "timestamptz": timestamps("us", "UTC"),
    "duration[s]": durations("s"),
    "duration[ns]": durations("ns"),
    "time32[ms]": times(pa.time32("ms")),
    "time64[ns]": times(pa.time64("ns")),
    "date": as_written(DAYS, pa.date32(), [(day.isoformat(), day) for day in DAYS]),
    "bool": as_written([False, True], pa.bool_(), [("true", True), (0, False)]),
    "string": as_written(TEXTS, pa.string(), OTHER_TEXTS),
    "dictionary": as_written(TEXTS, pa.dictionary(pa.int8(), pa.string()), OTHER_TEXTS),
    "binary": as_written([b"", b"\x00", b"a", b"\x7f", b"\x80", b"\xff\xff"], pa.binary(), [("a", b"a")]),
    "uuid": as_written([each.bytes for each in UUIDS], pa.binary(16), UUID_OPERANDS),
}
IN_TABLES = ["int32", "int64", "decimal(5, 2)", "float32", "timestamptz", "date", "bool", "string"]


def in_a_file(folder, rows):
    """With and without pruning, and in a struct."""
    pq.write_table(rows, folder / "whole", write_statistics=False)
    pq.write_table(rows, folder / "pairs", row_group_size=2, store_decimal_as_integer=True)
    nested = pa.table({"s": rows.to_struct_array(), "y": rows["y"]})
    pq.write_table(nested, folder / "nested", row_group_size=1)
    return [
        ({"path": folder / "whole"}, "c"),
        ({"path": folder / "pairs"}, "c"),
        ({"path": folder / "nested"}, "s.c"),
    ]


def in_folder_names(folder, rows):
    for place, text in enumerate(rows["c"].cast(pa.string()).to_pylist()):
        own = folder / f"c={'__HIVE_DEFAULT_PARTITION__' if text is None else quote(text, safe='')}"
        own.mkdir(exist_ok=True)
        pq.write_table(rows.select(["y"])[place : place + 1], own / f"{place}.parquet")
    name = next(name for name, case in CASES.items() if case.column.type == rows["c"].type)
    return [({"path": folder, "types": {"c": name}}, "c")]


def in_delta(folder, rows):
    for first in range(0, len(rows), 3):
        write_deltalake(folder / "files", rows[first : first + 3], mode="append")
    places = [({"path": folder / "files"}, "c")]
    if not pa.types.is_decimal(rows["c"].type):  # deltalake misspells the folders of negative ones
        write_deltalake(folder / "partitions", rows, partition_by=["c"])
        places.append(({"path": folder / "partitions"}, "c"))
    return places


def in_iceberg(folder, rows):
    catalog, _ = sql_catalog(folder)
    table = catalog.create_table("logs.rows", rows.schema)
    for first in range(0, len(rows), 3):
        if first == 3 and not pa.types.is_floating(rows["c"].type):
            with table.update_spec() as spec:
                spec.add_field(
                    "c",
                    {"timestamp[us, tz=UTC]": "day", "bool": "identity"}.get(
                        str(rows["c"].type), "bucket[4]"
                    ),
                )
        table.append(rows[first : first + 3])
    return [({"path": table.metadata_location}, "c")]


@st.composite
def filters_of(draw, case):
    """Alternatives of terms, each an operator with its operands."""

    def term():
        test = draw(st.sampled_from(OPERATORS))
        count = draw(st.integers(0, 3)) if test.endswith("in") else 1
        return test, [draw(st.sampled_from(case.operands)) for _ in range(count)]

    terms, alternatives = draw(st.sampled_from([(1, 1), (1, 1), (2, 1), (1, 2), (2, 2)]))
    return [[term() for _ in range(terms)] for _ in range(alternatives)]


def written(column, test, operands):
    values = [form for form, _ in operands]
    return [column, test, "null" if test.startswith("is") else values if test.endswith("in") else values[0]]


def may_mean_all_of_a_day(case, test, operands):
    has_a_day = any(type(form) is date for form, _ in operands)
    return pa.types.is_timestamp(case.column.type) and has_a_day and test not in (">=", "<", "is", "is not")


def rows_that_pass(place, filters):
    try:
        return sorted(staged(surveyed(**place, filters=filters))["y"].to_pylist())
    except qb.InputError as error:
        assert "No partition" in str(error)
        return []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "name"),
    [
        *((in_a_file, name) for name in CASES),
        *((store, name) for store in (in_folder_names, in_delta, in_iceberg) for name in IN_TABLES),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_filters_equal_the_oracle(tmp_path, store, name):
    case = CASES[name]
    meanings = [*case.meanings, None]
    places = store(tmp_path, numbered(c=pa.concat_arrays([case.column, pa.nulls(1, case.column.type)])))

    @settings(max_examples=20)
    @given(filters_of(case))
    def check(alternatives):
        expected = []
        for row, value in enumerate(meanings):
            for terms in alternatives:
                if all(passes(value, test, [meaning for _, meaning in operands]) for test, operands in terms):
                    expected.append(row)
                    break
        for place, column in places:
            filters = [[written(column, *term) for term in terms] for terms in alternatives]
            try:
                assert rows_that_pass(place, filters) == expected, (place, filters)
            except qb.JobError as error:
                assert "its midnight or all of it" in str(error)
                assert any(may_mean_all_of_a_day(case, *term) for terms in alternatives for term in terms)

    check()
