"""Seeded Bernoulli walks, stored as bits, in blocks whose walks are handled side by side."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.intrinsics import LANES, popcount
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Ints

_WORD = 16  # draws in a word
_WORDS_AT_ONCE = 32


class Walks(NamedTuple):
    """Indexed by block, word and lane: the draws, and the sum of the draws before that word."""

    bits: NDArray[np.uint16]
    before: NDArray[np.uint32]

    def first(self, walks: int) -> "Walks":
        return Walks(self.bits[: walks // LANES], self.before[: walks // LANES])

    def at(self, ends: Ints) -> NDArray[np.unsignedinteger]:
        """The partial sums at a design's ends, by block, end and lane."""
        sums = np.empty((len(self.bits), len(ends), LANES), np.uint16 if ends[-1] < 2**16 else np.uint32)
        _read_off(self.bits, self.before, ends, sums)
        return sums


def draw(p: float, seed: int, blocks: range, rows: int) -> Walks:
    """Each block has its own stream, read row by row: a longer walk starts like a shorter one."""
    shape = (len(blocks), rows // _WORD + 1, LANES)
    bits = np.empty(shape, np.uint16)
    threshold = np.uint64(int(p * 2.0**64))
    for words, block in zip(bits, blocks, strict=True):
        stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(block,)))
        for first in range(0, len(words), _WORDS_AT_ONCE):
            part = words[first : first + _WORDS_AT_ONCE]
            _pack(stream.random_raw((len(part), _WORD, LANES)), threshold, part)
    before = np.zeros(shape, np.uint32)
    np.cumsum(np.bitwise_count(bits[:, :-1]), axis=1, dtype=np.uint32, out=before[:, 1:])
    return Walks(bits, before)


@kernel
def _pack(raw: NDArray[np.uint64], threshold: np.uint64, words: NDArray[np.uint16]) -> None:
    for word in range(len(words)):
        for lane in range(words.shape[1]):
            packed = 0
            for bit in range(_WORD):
                packed |= (raw[word, bit, lane] < threshold) << bit
            words[word, lane] = packed


@kernel
def _read_off(
    bits: NDArray[np.uint16], before: NDArray[np.uint32], ends: Ints, sums: NDArray[np.unsignedinteger]
) -> None:
    for block in range(len(bits)):
        for point in range(len(ends)):
            word, mask = np.uint64(ends[point] // _WORD), np.uint16((1 << (ends[point] % _WORD)) - 1)
            for lane in range(bits.shape[2]):
                drawn = popcount(np.uint16(bits[block, word, lane] & mask))
                sums[block, point, lane] = before[block, word, lane] + drawn
