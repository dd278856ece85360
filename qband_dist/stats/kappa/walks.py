"""Seeded Bernoulli walks, stored as bits, in blocks whose walks are handled side by side."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Ints
from qband_dist.stats.critical import capacity
from qband_dist.stats.intrinsics import LANES, popcount
from qband_dist.stats.jit import lean_kernel
from qband_dist.stats.method import U

Sums = NDArray[np.unsignedinteger]
Bits = NDArray[np.uint16]

_WORD = 16  # draws in a word
_WORDS_AT_ONCE = 96


class Walks(NamedTuple):
    """Indexed by block, word and lane: the draws, and the sum of the draws before that word."""

    bits: Bits
    before: Sums

    def holds(self, walks: int, rows: int) -> bool:
        return walks <= len(self.bits) * LANES and rows < self.bits.shape[1] * _WORD

    def first(self, walks: int) -> "Walks":
        return Walks(self.bits[: walks // LANES], self.before[: walks // LANES])

    def reordered(self, order: Ints, rows: int) -> "Walks":
        """The first `rows` rows of these walks, in this order."""
        block, lane = np.divmod(order.reshape(-1, LANES), LANES)
        bits, before = (part[block, : rows // _WORD + 1, lane].swapaxes(1, 2).copy() for part in self)
        return Walks(bits, before)

    def at(self, ends: Ints) -> Sums:
        """The partial sums at a design's ends, by block, end and lane."""
        sums = aligned((len(self.bits), len(ends), LANES), self.before.dtype)
        for bits, before, block in zip(self.bits, self.before, sums, strict=True):
            read_off(bits, before, ends, block)
        return sums


def sum_type(rows: int) -> np.dtype[np.unsignedinteger]:
    """The narrowest type that the kernels use for sums of this many draws."""
    return np.dtype(np.uint16 if rows < 2**16 else np.uint32)


def aligned(shape: tuple[int, ...], dtype: np.dtype[np.unsignedinteger]) -> Sums:
    """An empty array in which no vector straddles two cache lines."""
    size = prod(shape) * dtype.itemsize
    buffer = np.empty(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def draw(p: float, seed: int, blocks: range, rows: int) -> Walks:
    """Each block has its own streams, read row by row: a longer walk starts like a shorter one.

    A draw is whether a uniform number is below p. Its first byte mostly settles that, and only
    where it equals that of p are 64 more bits taken, from a second stream.
    """
    shape = (len(blocks), rows // _WORD + 1, LANES)
    walks = Walks(np.empty(shape, np.uint16), np.zeros(shape, sum_type(rows)))
    counts = np.empty(shape[1:], np.uint8)
    first_byte, rest = divmod(int(p * 2.0**72), 2**64)
    for bits, before, block in zip(walks.bits, walks.before, blocks, strict=True):
        coarse, fine = (np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(block, k))) for k in (0, 1))
        for first in range(0, len(bits), _WORDS_AT_ONCE):
            part = slice(first, first + _WORDS_AT_ONCE)
            leading = coarse.random_raw(bits[part].size * _WORD // 8).astype("<u8", copy=False).view(np.uint8)
            drawn = leading < first_byte
            if rest:
                open_ = (leading == first_byte).nonzero()[0]
                drawn[open_] = fine.random_raw(len(open_)) < rest
            bits[part], counts[part] = _pack(drawn)
        np.cumsum(counts[:-1], axis=0, dtype=before.dtype, out=before[1:])
    return walks


def shared_walks(p: float, seed: int, walks: int, rows: int) -> Walks:
    """The first so many walks, with at least this many rows. The process keeps them: do not write to them."""
    held = _held(p, seed)
    for drawn in list(held.values()):
        if drawn.holds(walks, rows):
            return drawn.first(walks)
    held[walks] = drawn = draw(p, seed, range(walks // LANES), capacity(rows))
    return drawn


@lru_cache(maxsize=6)  # up to 40 MB each
def _held(p: float, seed: int) -> dict[int, Walks]:
    return {}


def _pack(drawn: NDArray[np.bool_]) -> tuple[Bits, NDArray[np.uint8]]:
    """Draws by word, bit and lane as words, and the sum of each word."""
    # Eight lanes at a time. No byte overflows into the next, so the machine's byte order plays no part.
    eights = drawn.view(np.uint64).reshape(-1, 2, 8, LANES // 8)
    packed, counts = eights[:, :, 0].copy(), eights[:, :, 0].copy()
    for bit in range(1, 8):
        packed |= eights[:, :, bit] << np.uint64(bit)
        counts += eights[:, :, bit]
    halves = packed.view(np.uint8)
    words: Bits = halves[:, 1].astype(np.uint16)
    words <<= 8
    words |= halves[:, 0]
    return words, (counts[:, 0] + counts[:, 1]).view(np.uint8)


@lean_kernel
def read_off(bits: Bits, before: Sums, ends: Ints, sums: Sums) -> None:
    """One block's partial sums at a design's ends, by end and lane."""
    for point in range(len(ends)):
        word, mask = U(ends[point] // _WORD), np.uint16((1 << (ends[point] % _WORD)) - 1)
        for lane in range(sums.shape[1]):
            sums[point, lane] = before[word, lane] + popcount(np.uint16(bits[word, lane] & mask))
