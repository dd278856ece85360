"""The tests behind one side of a band, put to witnesses in place of y.

A *probe* raises a threshold through the witnesses at one post, until no interval has too many rows above it.
It uses only tests that the monotone band has paid for, so it costs no α. It may use any of them, and leaves out
those that seldom matter: short intervals far from the post, and sizes that hardly differ from the next.
"""

from typing import Protocol

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints, Words
from qband_dist.stats.bounds.block_intervals import BlockTests, block_tests
from qband_dist.stats.bounds.block_sweep import raise_threshold
from qband_dist.stats.critical import critical
from qband_dist.stats.families import sizes
from qband_dist.stats.intrinsics import popcount
from qband_dist.stats.jit import inner_kernel, kernel
from qband_dist.stats.method import Method, Signed, U

REACH = 4  # an interval is tested if it comes within so many of its lengths of the post,
LEAST_REACH = 64  # or within so many distinct x
SIZE_STEP = 1 / 128  # a size is left out if it is within this share of the last one that was tested


class Probe(Protocol):
    """The tests of one group's lower bound, with the group turned so that its curve increases."""

    def floor(self, point: int, above: Words, values: Floats, places: Counts) -> float:
        """The least threshold that no interval near this point refutes.

        The rows in `above` start above it, and it may rise through the ascending `values` of those at `places`.
        It is −inf if it need not rise, and +inf if those do not suffice. `above` may be overwritten.
        """


class RowProbe:
    """Binomial tests on the counts of independent rows. `ends` is 0, then the rows up to each point."""

    def __init__(self, ends: Counts, p: float, kappa: float, method: Method) -> None:
        self._ends, self._spans = ends, sizes(method.family, len(ends) - 1)
        self._critical = critical(int(ends[-1]), p, kappa, method.weighted).count

    def floor(self, point: int, above: Words, values: Floats, places: Counts) -> float:
        return _floor_of_rows(self._ends, self._spans, self._critical, point, above, values, places)


class BlockProbe:
    """Bets on independent blocks. `block_at` numbers the block of the row at each place."""

    def __init__(self, ends: Counts, p: float, block_at: Counts, method: Method) -> None:
        blocks = int(block_at.max()) + 1
        self._tests = block_tests(ends, block_at, blocks, p, alpha=method.alpha / 2)

    def floor(self, point: int, above: Words, values: Floats, places: Counts) -> float:
        return _floor_of_blocks(*self._tests, point, above, values, places)


@kernel
def _floor_of_rows(
    ends: Counts,
    spans: Ints,
    critical: Counts,
    point: int,
    above: Words,
    values: Floats,
    places: Counts,
) -> float:
    rows, points = ends[-1], len(ends) - 1
    # The rows above the threshold: before each page of 64 words, and before each word within its page.
    before_page, before_word = np.zeros(len(above) // 64 + 2, np.int32), np.empty(len(above), np.int32)
    for word in range(len(above)):
        before_word[word] = before_page[word // 64 + 1]
        before_page[word // 64 + 1] += np.int32(popcount(above[word]))
    for page in range(1, len(before_page)):
        before_page[page] += before_page[page - 1]

    # Neighbouring intervals are cleared together, by the rarer kind of row: if few enough are above the threshold
    # in any of them, or enough are under it in all of them.
    above_is_rare, tie_free = 2 * critical[rows] > rows, rows == points
    passed, tested = 0, np.inf
    for span in spans[::-1]:
        if span > tested * (1 - SIZE_STEP):
            continue
        tested, reach, more = span, max(REACH * span, LEAST_REACH), 0
        end, last_end = max(span, point + 1 - reach), min(points, point + span + reach)
        while end <= last_end:
            more = min(more, span, last_end - end)
            first_left, first_right = ends[U(end - span)], ends[U(end)]
            last_left, last_right = ends[U(end + more - span)], ends[U(end + more)]
            if above_is_rare:
                left, right, fewest = first_left, last_right, span if tie_free else first_right - last_left
                slack = fewest - critical[U(fewest)]
            else:
                left, right, most = last_left, first_right, span if tie_free else last_right - first_left
                slack = right - left - critical[U(most)]
            slack += _count(above, before_word, before_page, left) - _count(
                above, before_word, before_page, right
            )
            if slack < 0 and more:
                more //= 2
                continue
            while slack < 0:
                if passed == len(places):
                    return np.inf
                _remove(above, before_word, before_page, places[passed])
                slack += (left <= places[passed]) & (places[passed] < right)
                passed += 1
            end += more + 1
            more += slack
    return float(values[passed - 1]) if passed else -np.inf


@inner_kernel
def _count(above: Words, before_word: Counts, before_page: Counts, place: int) -> int:
    """The rows above the threshold before a place."""
    word = U(place) >> U(6)
    within_word = popcount(above[word] & ((U(1) << (U(place) & U(63))) - U(1)))
    return int(np.int64(within_word) + before_word[word] + before_page[word >> U(6)])


@inner_kernel
def _remove(above: Words, before_word: Counts, before_page: Counts, place: int) -> None:
    word = place >> 6
    above[word] ^= U(1) << (U(place) & U(63))
    for later in range(U(word + 1), U(min((word | 63) + 1, len(before_word)))):
        before_word[later] -= 1
    for page in range(U(word // 64 + 1), U(len(before_page))):
        before_page[page] -= 1


@kernel
def _floor_of_blocks(
    ends: Counts,
    block_at: Counts,
    blocks: int,
    p: float,
    alpha: float,
    first_interval: Ints,
    first_points: Counts,
    total_rows: int,
    point: int,
    above: Words,
    values: Floats,
    places: Counts,
) -> float:
    """The first arguments are the fields of `BlockTests`, which are quicker to hand over than the tuple."""
    points = len(ends) - 1
    first_near, near, found = np.zeros(points + 1, np.int64), np.empty_like(first_points), 0
    for last in range(points):
        for interval in range(first_interval[last], first_interval[last + 1]):
            first = near[found] = first_points[U(interval)]
            found += max(point - last, first - point) <= max(REACH * (last + 1 - first), LEAST_REACH)
        first_near[last + 1] = found
    is_above = np.empty(len(block_at), np.uint8)
    for place in range(U(len(is_above))):
        is_above[place] = above[place >> U(6)] >> (place & U(63)) & U(1)

    near_tests = BlockTests(ends, block_at, blocks, p, alpha, first_near, near, total_rows)
    passed = raise_threshold(near_tests, is_above, values, places, begin=Signed(0), end=points)[0][-1]
    if passed > len(values):
        return np.inf
    return float(values[passed - 1]) if passed else -np.inf
