"""Saying what a group that got no band would need."""

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.engine.runtime import sizing
from qband_dist.results.summary import TooLarge
from qband_dist.stats import costs
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch
from qband_dist.tables.schema import Layout
from qband_dist.tables.text import json_values

MOST_NAMED = 20


def describe_too_large(batch: Batch, layout: Layout, method: Method, memory_needed: float) -> list[TooLarge]:
    """The first such groups of a batch. `memory_needed` is for a group that could not even be loaded."""
    described = []
    for group in batch.too_large.nonzero()[0][:MOST_NAMED].tolist():
        values = (json_values(key.take([group]))[0] for key in batch.keys)
        rows, distinct = batch.counts.rows[[group]], batch.counts.distinct[[group]]
        needs = _needs(rows, distinct, method, memory_needed)
        described.append(
            TooLarge(group=dict(zip(layout.keys.names, values, strict=True)), rows=rows[0], needs=needs)
        )
    return described


def _needs(rows: Ints, distinct: Ints, method: Method, memory_needed: float) -> str:
    if rows[0] > costs.MOST_ROWS:
        return f"to be split by a further key, since a segment may have {costs.MOST_ROWS:,} rows"
    seconds = float(costs.seconds(rows, distinct, method)[0]) if distinct[0] > 0 else 0
    if seconds > costs.MOST_SECONDS:
        return f"about {seconds / 86400:,.1f} days of one core for each band, or the default kappa, family and shape"
    simulation = sizing.WORKER_BYTES + float(costs.simulation_bytes(rows, np.maximum(distinct, 0), method)[0])
    gigabytes = max(memory_needed, simulation) / sizing.USABLE_SHARE / 1e9
    return f"about {gigabytes + 0.05:,.1f} GB for each worker thread"
