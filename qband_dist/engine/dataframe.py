"""Bands of a user's Dask DataFrame, through Dask's own shuffle."""

from typing import Any

import pandas as pd
from dask.dataframe.utils import clear_known_categories

from qband_dist.tables.frames import FrameJob


def lazy_bands(frame: Any, job: FrameJob) -> Any:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    *by, _, _ = names = job.spelled(list(frame.columns))
    frame = frame[list(dict.fromkeys(names))]
    frame = frame.shuffle(on=by, ignore_index=True) if by else frame.repartition(npartitions=1)
    groups = None
    if by and job.band.simultaneous == "job":  # α depends on it, so it is counted now
        groups = int(frame[by].map_partitions(_count_groups, meta=(None, "int64")).sum().compute())
    # An object column shows its type only in its values.
    sample = frame.head(1, npartitions=-1) if any(kind == "object" for kind in frame.dtypes) else frame._meta
    meta = job.bands(sample, groups).iloc[:0]
    meta = clear_known_categories(meta)
    return frame.map_partitions(_bands, job, groups, meta, meta=meta).clear_divisions()


def _count_groups(keys: pd.DataFrame) -> pd.Series:
    return pd.Series([len(keys.drop_duplicates())])


def _bands(partition: pd.DataFrame, job: FrameJob, groups: int | None, empty: pd.DataFrame) -> pd.DataFrame:
    return job.bands(partition, groups) if len(partition) else empty
