"""One run of the test on some groups, each with its baseline moved by its own amount."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qband_dist.arrays import Flags, Floats, Ints, Words
from qband_dist.stats.comparison.pooling import Pooled
from qband_dist.stats.comparison.scores import Move, Scored, score
from qband_dist.stats.comparison.shuffles import LEAST_LEVEL, shuffle_test, shuffles_for
from qband_dist.stats.comparison.stretches import HANDICAPS, WHOLE, Kinds, Standardised
from qband_dist.stats.comparison.tails import bound_test


class Trial(NamedTuple):
    """What the test found in one direction, for each of the scored groups."""

    proven: Flags
    stretch: Ints  # the one with the most evidence
    lead: Floats  # of that evidence over a proof, in about standard deviations: only a guide for searches


@dataclass(frozen=True, eq=False, kw_only=True)
class Tester:
    """The test of a batch at one γ. `level` is the chance of a false change in one direction."""

    pooled: Pooled
    gamma: float
    increasing: bool
    level: float
    seed: int

    def score(self, groups: Ints, offset: Floats) -> Scored:
        """Score the groups, with `offset` added to each y of their baselines."""
        return self.score_moved(groups, Move(offset, share=np.zeros(len(groups)), ties=np.zeros(len(groups))))

    def score_moved(self, groups: Ints, move: Move) -> Scored:
        return score(self.pooled, groups, move, self.gamma, self.increasing)

    def test(self, scored: Scored, sign: Floats) -> Trial:
        """Test for a change up (sign 1), down (−1) or not at all (NaN)."""
        seeds = self.pooled.seeds(self.seed)[scored.groups]
        return run_test(scored.kinds, scored.standardised, sign, seeds, self.level)

    def provable(self, scored: Scored, sign: Floats) -> Flags:
        """Whether either way proves the change. The bound is tried first, as it is quick where a change is plain."""
        proven = _by_bound(scored.kinds, scored.standardised, sign, self.level, any_proof=True).proven
        if self.level >= LEAST_LEVEL:
            proven |= self.test(scored, np.where(proven, np.nan, sign)).proven
        return proven


def run_test(kinds: Kinds, standardised: Standardised, sign: Floats, seeds: Words, level: float) -> Trial:
    """The level alone picks between shuffles and the bound: were both tried, their errors would add up."""
    if level < LEAST_LEVEL:
        return _by_bound(kinds, standardised, sign, level, any_proof=False)
    proven = shuffle_test(kinds, standardised, sign, seeds, level, shuffles_for(level))
    leads = np.fmax(sign[:, None] * standardised.z - HANDICAPS, -np.inf)
    usual_bar = -ndtri(0.6 * level) - HANDICAPS[WHOLE]
    return Trial(proven, leads.argmax(axis=1), leads.max(axis=1) - usual_bar)


def _by_bound(
    kinds: Kinds, standardised: Standardised, sign: Floats, level: float, *, any_proof: bool
) -> Trial:
    """Test by the bound on the tail, which holds at any level."""
    leads = bound_test(kinds, standardised, sign, level, any_proof)
    lead = leads.max(axis=1)
    return Trial(lead >= 0, leads.argmax(axis=1), lead)
