"""Seeded Bernoulli walks, stored as bits, in blocks whose walks are handled side by side."""

import threading
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.intrinsics import LANES, popcount
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Flags, Ints

_WORD = 16  # draws in a word
_WORDS_AT_ONCE = 24
_SPARE = threading.local()


class Walks(NamedTuple):
    """Indexed by block, word and lane: the draws, and the sum of the draws before that word."""

    bits: NDArray[np.uint16]
    before: NDArray[np.uint32]

    def first(self, walks: int) -> "Walks":
        return Walks(self.bits[: walks // LANES], self.before[: walks // LANES])

    def at(self, ends: Ints, reuse: bool = False) -> NDArray[np.unsignedinteger]:
        """The partial sums at a design's ends, by block, end and lane.

        With `reuse` they last only until this thread's next such call: fresh pages cost more than the sums.
        """
        shape, size = (len(self.bits), len(ends), LANES), 2 if ends[-1] < 2**16 else 4
        needed = size * prod(shape)
        buffer = getattr(_SPARE, "buffer", None) if reuse else None
        if buffer is None or len(buffer) < needed:
            buffer = np.empty(needed + 64, np.uint8)
            buffer = buffer[-buffer.ctypes.data % 64 :]  # so that no vector straddles two cache lines
            _SPARE.buffer = buffer if reuse else None
        sums = buffer[:needed].view(f"u{size}").reshape(shape)
        _read_off(self.bits, self.before, ends, sums)
        return sums


def draw(p: float, seed: int, blocks: range, rows: int) -> Walks:
    """Each block has its own streams, read row by row: a longer walk starts like a shorter one.

    A draw is whether a uniform number is below p. Its first byte mostly settles that, and only
    where it equals that of p are 64 more bits taken, from a second stream.
    """
    shape = (len(blocks), rows // _WORD + 1, LANES)
    walks = Walks(np.empty(shape, np.uint16), np.empty(shape, np.uint32))
    first_byte, rest = divmod(int(p * 2.0**72), 2**64)
    for bits, before, block in zip(walks.bits, walks.before, blocks, strict=True):
        coarse, fine = (np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(block, k))) for k in (0, 1))
        for first in range(0, len(bits), _WORDS_AT_ONCE):
            part = bits[first : first + _WORDS_AT_ONCE]
            leading = coarse.random_raw(part.size * _WORD // 8).astype("<u8", copy=False).view(np.uint8)
            drawn, open_ = leading < first_byte, (leading == first_byte).nonzero()[0]
            drawn[open_] = fine.random_raw(len(open_)) < rest
            _pack(drawn.reshape(len(part), _WORD, LANES), part)
        _accumulate(bits, before)
    return walks


@kernel
def _pack(drawn: Flags, words: NDArray[np.uint16]) -> None:
    for word in range(len(words)):
        for lane in range(words.shape[1]):
            words[word, lane] = 0
        for bit in range(_WORD):
            for lane in range(words.shape[1]):
                words[word, lane] |= np.uint16(np.uint16(drawn[word, bit, lane]) << np.uint16(bit))


@kernel
def _accumulate(bits: NDArray[np.uint16], before: NDArray[np.uint32]) -> None:
    for lane in range(bits.shape[1]):
        before[0, lane] = 0
    for word in range(len(bits) - 1):
        for lane in range(bits.shape[1]):
            before[word + 1, lane] = before[word, lane] + popcount(bits[word, lane])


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
