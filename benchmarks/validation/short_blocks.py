"""Whether a block band's `dependent` fires where blocks are too short, and only there."""

import numpy as np
from scipy.stats import norm

from tests.support.batches import fitted
from tests.support.whole_blocks import drifting_blocks, flagged_as_too_short

from ..page import Share
from .models import seeded

GAMMA, SIZE = 0.9, 10
BLOCKS = (30, 100, 365)
INDEPENDENT_SEGMENTS, SEGMENTS = 1000, 300
INDEPENDENT = {
    "independent rows": {"effect": 0},
    "block effects as large as the noise": {"effect": 1},
    "nearly identical rows": {"effect": 30},
    "block effects, and x is time": {"effect": 1, "x_is_time": True},
}
CORRELATIONS = (0.3, 0.6, 0.8, 0.95)


def false_flags(name, blocks):
    rng, case = seeded("independent blocks", name, blocks), INDEPENDENT[name]
    groups = drifting_blocks(rng, INDEPENDENT_SEGMENTS, blocks, SIZE, correlation=0, **case)
    return Share.of(flagged_as_too_short(groups, GAMMA))


def flagged_and_silent(correlation, blocks):
    """The shares of segments that are flagged, and that miss without a flag."""
    rng = seeded("short blocks", correlation, blocks)
    groups, truth = (
        drifting_blocks(rng, SEGMENTS, blocks, SIZE, correlation=correlation),
        2**0.5 * norm.ppf(GAMMA),
    )
    band, flagged = fitted(groups, GAMMA), flagged_as_too_short(groups, GAMMA)
    missed = np.logical_or.reduceat((truth < band.lower) | (band.upper < truth), groups.first_point[:-1])
    return Share.of(flagged), Share.of(missed & ~flagged)
