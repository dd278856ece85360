"""A user's Dask DataFrame: its bands, through Dask's own shuffle, and its scores, partition by partition."""

from typing import Any

import dask
import distributed
import pandas as pd
from dask.dataframe.utils import clear_known_categories

from qband_dist.engine.runtime.build_id import PYTHON, build_id, require_same_as_client
from qband_dist.engine.runtime.versions import check_default_cluster
from qband_dist.errors import CrossedBandWarning
from qband_dist.results.scoring import Scorer
from qband_dist.tables.frame_job import FrameJob
from qband_dist.tables.frames import roles_in


def lazy_bands(frame: Any, job: FrameJob) -> Any:
    """The `bands` table as a Dask DataFrame."""
    check_default_cluster()
    frame = with_index_as_column(frame)
    roles = roles_in(frame, job.roles)
    frame, by = frame[roles.names], list(roles.by)
    frame = frame.shuffle(on=by, ignore_index=True) if by else frame.repartition(npartitions=1)
    groups = None
    if by and job.band.simultaneous == "job":  # α depends on it, so it is counted now
        groups = int(frame[by].map_partitions(_count_groups, meta=(None, "int64")).sum().compute())
    # An object column shows its type only in its values.
    sample = frame.head(1, npartitions=-1) if any(kind == "object" for kind in frame.dtypes) else frame._meta
    meta = clear_known_categories(job.bands(sample, groups).table.iloc[:0])
    return frame.map_partitions(_bands, job, groups, meta, PYTHON, build_id(), meta=meta).clear_divisions()


def with_index_as_column(frame: Any) -> Any:
    named_index = frame.index.name is not None and frame.index.name not in frame.columns
    return frame.reset_index() if named_index else frame


def _count_groups(keys: pd.DataFrame) -> pd.Series:
    return pd.Series([len(keys.drop_duplicates())])


def _bands(
    partition: pd.DataFrame, job: FrameJob, groups: int | None, empty: pd.DataFrame, python: str, build: str
) -> pd.DataFrame:
    require_same_as_client(python, build)  # the frame may be computed later, or on workers that join later
    if not len(partition):
        return empty
    table, warning = job.bands(partition, groups)
    if warning:
        distributed.warn(warning, CrossedBandWarning)  # which reaches the client from a worker
    for name, dtype in empty.dtypes.items():
        # A partition whose only key is null has categories of no type, which Dask cannot join to the others'.
        if isinstance(dtype, pd.CategoricalDtype):
            categories = table[name].astype("category").cat.categories.astype(dtype.categories.dtype)
            table[name] = table[name].astype(pd.CategoricalDtype(categories))
    return table


def lazy_scores(frame: Any, scorer: Scorer) -> Any:
    """The frame with its scores, as a Dask DataFrame. The bands travel to each worker once."""
    check_default_cluster()
    shared = dask.delayed(scorer, traverse=False)
    return frame.map_partitions(_scored, shared, PYTHON, build_id(), meta=scorer.scored(frame._meta))


def _scored(partition: pd.DataFrame, scorer: Scorer, python: str, build: str) -> Any:
    require_same_as_client(python, build)  # the frame may be computed later, or on workers that join later
    return scorer.scored(partition)
