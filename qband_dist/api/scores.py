"""What `Result.score` does with each kind of frame."""

from typing import Any

from qband_dist.results.scoring import Scorer
from qband_dist.tables.frames import in_memory, is_dask, is_lazy_polars


def score(frame: Any, scorer: Scorer) -> Any:
    """A lazy frame stays lazy. Its columns and their types are checked at once."""
    if is_dask(frame):
        from qband_dist.engine.dataframe import lazy_scores

        return lazy_scores(frame, scorer)
    if is_lazy_polars(frame):
        schema = scorer.scored(frame.clear().collect()).schema
        return frame.map_batches(
            scorer.scored, schema=schema, predicate_pushdown=False, projection_pushdown=False, streamable=True
        )
    return scorer.scored(in_memory(frame))
