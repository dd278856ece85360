"""Each kind of frame gives what pandas does."""

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import sample

ROWS = sample(300, ["a", "b"])
ASKED = {"x": "x", "y": "y", "by": "g", "gamma": 0.5, "kappa": "bonferroni"}
FRAMES = {
    "arrow": lambda: ROWS,
    "record batch": lambda: ROWS.to_batches()[0],
    "dict": ROWS.to_pydict,
    "polars": lambda: pl.from_arrow(ROWS),
    "lazy polars": lambda: pl.from_arrow(ROWS).lazy(),
    "stream": ROWS.to_reader,
    "duckdb": lambda: duckdb.from_arrow(ROWS),
    "columns named like methods": lambda: ROWS.to_pandas().assign(map_partitions=1, column_names=2),
}


@pytest.fixture(scope="module")
def result():
    return qb.analyze(ROWS.to_pandas(), **ASKED)


@pytest.mark.parametrize("kind", FRAMES)
def test_the_kind_of_frame_changes_no_band(result, kind):
    pd.testing.assert_frame_equal(qb.bands(FRAMES[kind](), **ASKED), qb.bands(ROWS.to_pandas(), **ASKED))
    pd.testing.assert_frame_equal(qb.analyze(FRAMES[kind](), **ASKED).bands, result.bands)


def test_a_key_may_be_the_index_of_a_dask_frame(result):
    frame = dd.from_pandas(ROWS.to_pandas().set_index("g"), npartitions=2)
    pd.testing.assert_frame_equal(qb.analyze(frame, **ASKED).bands, result.bands)


def test_a_stream_is_scored_as_a_table(result):
    assert result.score(ROWS.to_reader()).equals(result.score(ROWS))


def test_a_key_of_another_kind_finds_no_segment(result):
    with pytest.raises(qb.InputError, match="no row would find its segment"):
        result.score({"g": [1], "x": [1.0]})


def test_two_spellings_of_a_key_are_one_key():
    pd.testing.assert_frame_equal(qb.bands(ROWS, **ASKED | {"by": ["g", "G"]}), qb.bands(ROWS, **ASKED))


@pytest.mark.parametrize(
    "other", [[1], "rows.parquet", None, pd.Series([1]), pl.Series([1]), pa.chunked_array([[1]])]
)
def test_what_is_no_frame_is_refused(result, other):
    for call in (
        lambda: qb.bands(other, **ASKED),
        lambda: qb.analyze(other, **ASKED),
        lambda: result.score(other),
    ):
        with pytest.raises(qb.InputError, match="is no frame"):
            call()
