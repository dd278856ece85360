"""How surprising it is that one value holds so many of the flagged segments or rows. That proves no cause."""

from math import log
from typing import Any

import numpy as np
from scipy.special import betaln

from qband_dist.arrays import Floats, Ints

_NAMED_BELOW = 0.001  # a tail times the number of values that were tried
_NEGLIGIBLE = 1e-9  # a term of the tail, beside the sum so far


def stands_out(log_chance: float, tried: int) -> bool:
    """Whether the least `log_tail` of so many values is too small for chance."""
    return log_chance + log(max(tried, 1)) < log(_NAMED_BELOW)


def log_tail(hits: Ints, sizes: Any, *, all_hits: Any, total: Any) -> Floats:
    """For each value, the logarithm of the chance that as many of its members, or more, are flagged at random.

    A value has `sizes` of the `total` members, and `hits` of the `all_hits` that are flagged. The result is 0 where
    that is no more than its share. SciPy's own logarithm of this tail takes each value by itself, and is far slower.
    """
    counts = np.array(np.broadcast_arrays(hits, sizes, all_hits, total), np.float64)
    is_over = counts[0] * counts[3] > counts[1] * counts[2]
    hit, size, flagged, everyone = counts[:, is_over]
    first_term = (
        _log_choose(flagged, hit) + _log_choose(everyone - flagged, size - hit) - _log_choose(everyone, size)
    )
    term, terms, going = np.ones(len(hit)), np.ones(len(hit)), np.arange(len(hit))
    while len(going):
        hit_, size_, flagged_ = hit[going], size[going], flagged[going]
        neither = everyone[going] - flagged_ - size_ + hit_
        term[going] *= (flagged_ - hit_) * (size_ - hit_) / ((hit_ + 1) * (neither + 1))
        terms[going] += term[going]
        hit[going] += 1
        going = going[term[going] > _NEGLIGIBLE * terms[going]]
    found = np.zeros(len(is_over))
    found[is_over] = first_term + np.log(terms)
    return found


def _log_choose(count: Floats, chosen: Floats) -> Floats:
    return np.asarray(-np.log1p(count) - betaln(count - chosen + 1, chosen + 1))
