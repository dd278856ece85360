"""Bands for every group of a frame."""

from collections.abc import Sequence
from typing import Any

from qband_dist.job.problems import validated
from qband_dist.job.sections import BandSettings, Output
from qband_dist.tables.frames import FrameJob


def bands(
    frame: Any,
    x: str,
    y: str,
    by: str | Sequence[str] | None = None,
    *,
    at: Any = "steps",
    missing_y: str = "drop",
    **settings: Any,
) -> Any:
    """The `bands` table of a pandas, Arrow or Polars frame as pandas; of a Dask DataFrame, as one.

    `settings` are the keys of a job's [band] section, of which `gammas` is required.
    """
    keys = (by,) if isinstance(by, str) else tuple(dict.fromkeys(() if by is None else by))
    at = validated(Output, {"path": "-", "at": at}).at
    job = FrameJob(x, y, keys, validated(BandSettings, settings), at, missing_y)
    if hasattr(frame, "map_partitions"):
        from qband_dist.engine.dataframe import lazy_bands

        return lazy_bands(frame, job)
    return job.bands(frame.collect() if hasattr(frame, "collect") else frame)
