"""The permutation test that compares each group's current rows with its baseline rows.

`pool` joins the two sets once, and `compare` judges them at one γ. docs/internals/comparisons.md explains the method.
"""

from qband_dist.stats.comparison.changes import CHANGES, OBSTACLES, Claims, Comparison, compare
from qband_dist.stats.comparison.flagged import FlaggedRows, FlaggedUnits
from qband_dist.stats.comparison.pooling import Pooled, Sample, pool

__all__ = [
    "CHANGES",
    "OBSTACLES",
    "Claims",
    "Comparison",
    "FlaggedRows",
    "FlaggedUnits",
    "Pooled",
    "Sample",
    "compare",
    "pool",
]
