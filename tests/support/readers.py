"""Plain Parquet readers, as users point them at a table's folder."""

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq

import qband_dist as qb

TABLES = ("bands", "groups", "checks", "changes")


def assert_all_readers_agree(out, key):
    """Each table has one schema, and every reader finds the columns, rows and values of `key` that `qb.read` does."""
    for name in TABLES:
        folder, expected = out / name, getattr(qb.read(out), name)
        files = [file for file in folder.rglob("*") if file.is_file()]
        assert len({pq.read_schema(file).serialize().to_pybytes() for file in files}) == 1
        for found in (
            pd.read_parquet(folder),
            dd.read_parquet(folder).compute(scheduler="sync"),
            pl.read_parquet(folder).to_pandas(use_pyarrow_extension_array=True),
            duckdb.sql(f"from '{folder}/**/*.parquet'").df(),
        ):
            assert list(found) == list(expected)
            assert sorted(found[key].dropna()) == sorted(expected[key].dropna())
            assert len(found) == len(expected) > 0
