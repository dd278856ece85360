"""Hashes that stand in for random numbers, so that a group's shuffles follow from its rows and the seed."""

import numpy as np

from qband_dist.stats.jit import kernel

U, U32 = np.uint64, np.uint32


@kernel
def scramble(word: np.uint64) -> np.uint64:
    """The SplitMix64 hash."""
    word += U(0x9E3779B97F4A7C15)
    word = (word ^ (word >> U(30))) * U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U(27))) * U(0x94D049BB133111EB)
    return word ^ (word >> U(31))


@kernel
def random_bits(lane_key: np.uint32, draw_key: np.uint32) -> np.uint32:
    """32 random bits for a pair of random keys, by a hash that vector instructions can compute."""
    word = U32(lane_key + draw_key)
    word = U32(U32(word ^ U32(word >> U32(16))) * U32(0x7FEB352D))
    return U32(U32(word ^ U32(word >> U32(15))) * U32(0x846CA68B))
