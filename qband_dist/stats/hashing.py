"""Hashes that stand in for random numbers, so that draws follow from the rows and the seed alone."""

import numpy as np

from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U

U32 = np.uint32
STRIDE = U(0x9E3779B97F4A7C15)  # from one state of a SplitMix64 generator to the next


@kernel
def scramble(state: np.uint64) -> np.uint64:
    """The draw that follows a state of SplitMix64."""
    return mix(state + STRIDE)


@kernel
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's hash."""
    word = (word ^ (word >> U(30))) * U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U(27))) * U(0x94D049BB133111EB)
    return word ^ (word >> U(31))


@kernel
def random_bits(lane_key: np.uint32, draw_key: np.uint32) -> np.uint32:
    """32 random bits for a pair of random keys, by a hash that vector instructions can compute."""
    word = U32(lane_key + draw_key)
    word = U32(U32(word ^ U32(word >> U32(16))) * U32(0x7FEB352D))
    return U32(U32(word ^ U32(word >> U32(15))) * U32(0x846CA68B))
