"""The hypergeometric tail, against SciPy's."""

import numpy as np
from scipy.stats import hypergeom

from qband_dist.stats.surprise import log_tail


def test_the_tail_is_scipys_also_where_a_float_could_not_hold_it():
    rng = np.random.default_rng(0)
    for total in (2, 7, 104, 3_000, 60_000):
        flagged, sizes = rng.integers(1, total), rng.integers(1, total, 12)
        fewest, most = np.maximum(sizes + flagged - total, 0), np.minimum(sizes, flagged)
        near_its_share = np.ceil(sizes * flagged / total).astype(int) + rng.integers(0, 4, 12)
        for hits in (rng.integers(fewest, most + 1), near_its_share.clip(fewest, most), most):
            right = np.where(
                hits * total > sizes * flagged, hypergeom.logsf(hits - 1, total, flagged, sizes), 0
            )
            np.testing.assert_allclose(log_tail(hits, sizes, all_hits=flagged, total=total), right, atol=1e-6)
