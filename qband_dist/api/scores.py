"""What `Result.score` does with each kind of frame."""

from typing import Any

from qband_dist.results.scoring import Scorer


def score(frame: Any, scorer: Scorer) -> Any:
    """A lazy frame stays lazy. Its columns and their types are checked at once."""
    if hasattr(frame, "map_partitions"):
        from qband_dist.engine.scoring import lazy_scores

        return lazy_scores(frame, scorer)
    if hasattr(type(frame), "collect_schema") and hasattr(type(frame), "collect"):  # Polars
        schema = scorer.scored(frame.clear().collect()).schema
        return frame.map_batches(
            scorer.scored, schema=schema, predicate_pushdown=False, projection_pushdown=False, streamable=True
        )
    return scorer.scored(frame)
