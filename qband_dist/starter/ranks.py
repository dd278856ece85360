"""How closely a sample's y goes with other columns. Ranks make that blind to units and to outliers."""

import numpy as np
import pandas as pd

from qband_dist.arrays import Floats, Ints

_WEAKEST = 0.15  # correlation that is worth an x
_STANDARD_ERRORS = 4  # by which it has to differ from 0, since many columns are tried


def follows(x: Floats, y: Floats, segment: Ints | None = None) -> float:
    """The correlation of their ranks within segments; 0 if it is weak, or could be chance."""
    rows = pd.DataFrame({"x": x, "y": y, "segment": 0 if segment is None else segment}).dropna()
    by_segment = rows.groupby("segment")
    size = by_segment["x"].transform("size").to_numpy()
    x_rank, y_rank = ((by_segment[name].rank().to_numpy() - (size + 1) / 2) / size for name in ("x", "y"))
    scale = np.sqrt((x_rank @ x_rank) * (y_rank @ y_rank))
    correlation = float(x_rank @ y_rank / scale) if scale else 0.0
    by_chance = _STANDARD_ERRORS / np.sqrt(max(len(rows) - by_segment.ngroups, 1))
    return correlation if abs(correlation) >= max(_WEAKEST, min(by_chance, 0.9)) else 0.0


def explained_share(segment: Ints, y_ranks: Floats) -> float:
    """The share of the variance of y's ranks that lies between segments, less what chance gives."""
    known = ~np.isnan(y_ranks)
    segment, ranks = segment[known], y_ranks[known]
    sizes = np.bincount(segment)
    spare_rows = len(ranks) - np.count_nonzero(sizes)
    if spare_rows < 1 or not ranks.var():
        return 0.0
    within = ranks - (np.bincount(segment, ranks) / np.maximum(sizes, 1))[segment]
    return float(1 - within @ within / spare_rows / ranks.var(ddof=1))
