"""Scores for a user's Dask DataFrame, partition by partition."""

from typing import Any

import dask
import pandas as pd

from qband_dist.engine.runtime.build_id import Installed, require_same_as_client
from qband_dist.engine.runtime.versions import check_default_cluster
from qband_dist.results.scoring import Scorer


def lazy_scores(frame: Any, scorer: Scorer) -> Any:
    """The frame with its scores, as a Dask DataFrame. The bands travel to each worker once."""
    check_default_cluster()
    here, shared = Installed.here(), dask.delayed(scorer, traverse=False)
    return frame.map_partitions(_scored, shared, here.python, here.build, meta=scorer.scored(frame._meta))


def _scored(partition: pd.DataFrame, scorer: Scorer, python: str, build: str) -> Any:
    require_same_as_client(python, build)  # the frame may be computed later, or on workers that join later
    return scorer.scored(partition)
