"""A number keeps its value in the type of other files or of the output, or is refused."""

from decimal import Decimal

import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.sources.casts import read_as
from tests.sources.inputs import rows_of, save, ys
from tests.support.jobs import job

WIDE = pa.decimal128(38, 18)


def decimals(*texts):
    return pa.array([text and Decimal(text) for text in texts], WIDE)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (
            decimals("0.1", "-1e-7", None, "1700000128"),
            pa.array([0.1, -1e-7, None, 1700000128.0], pa.float32()),
        ),
        (decimals("0.1234567891", "1700000001"), pa.array([0.1234567891, 1700000001.0])),
        (pa.array([0.1, None, 1700000128.0], pa.float32()), decimals("0.1", None, "1700000128")),
        (pa.array([2.0**60]), decimals(str(2**60))),
    ],
)
def test_numbers_that_fit_keep_their_value(values, expected):
    assert read_as(values, expected.type).equals(expected)
    assert read_as(pa.chunked_array([values, values]), expected.type).to_pylist() == 2 * expected.to_pylist()


@pytest.mark.parametrize(
    ("values", "type_"),
    [
        (decimals("1700000001"), pa.float32()),
        (decimals("1700000100"), pa.float32()),  # which is how 1700000128 prints
        (decimals("0.1234567891"), pa.float32()),
        (decimals(str(2**53 + 1)), pa.float64()),
        (decimals("0.333333333333333333"), pa.float64()),
        (decimals("99999999999999999999"), pa.float64()),
        (decimals("0.5"), pa.int64()),
        (pa.array([0.125]), pa.decimal128(9, 2)),
    ],
)
def test_numbers_that_would_be_rounded_are_refused(values, type_):
    with pytest.raises(pa.ArrowInvalid):
        read_as(values, type_)


def test_only_y_is_rounded_where_files_differ(tmp_path):
    save(tmp_path / "a", v=[0.5])
    save(tmp_path / "b", v=decimals(str(2**53 + 1)))
    assert ys(tmp_path, y="v") == [0.5, 2.0**53]
    for role in ("x", "by", "block"):
        with pytest.raises(qb.InputError, match=r"'v' of .*/b does not fit double"):
            rows_of(tmp_path, **{role: "v"})


def test_decimals_are_not_rounded_to_the_x_of_the_output(tmp_path):
    def run(day, x):
        rows = save(tmp_path / f"{day}.parquet", g=["a", "a"], x=x)
        return qb.run(job(rows, tmp_path / "out", output={"partition": {"day": day}}))

    run(1, pa.array([1, 2], pa.float32()))
    assert set(run(2, decimals("0.1", "0.2")).groups.n_distinct) == {2}
    with pytest.raises(qb.InputError, match="does not fit float"):
        run(3, decimals("1700000001", "1700000002"))
