"""Labellings of a group's units, many side by side, each in a *lane*.

A lane passes through the kinds of units, and draws how many of each it calls current. So a shuffle costs little
where units are single rows, which are of few kinds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.binomial import count_for
from qband_dist.stats.comparison.stretches import QUARTERS, Kinds
from qband_dist.stats.hashing import U32, random_bits, scramble
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Signed, U

Lanes = NDArray[np.uint32]

_ONE_BY_ONE = 1024  # more units of a kind than this are drawn at once


class PickedSums(NamedTuple):
    """By quarter and lane: the scores and the rows of the units that a labelling has picked."""

    scores: Floats
    rows: Counts


@kernel
def enumerate_labellings(kinds: Kinds, group: int, units: int, picked: Ints, lanes: int) -> PickedSums:
    """Add up the `picked` units in one lane, and step `picked` on to the next such choice for the next lane."""
    scores, rows = np.zeros((QUARTERS, lanes)), np.zeros((QUARTERS, lanes), np.int32)
    kind_of, kind, passed = np.empty(units, np.int64), kinds.first_kind[group], 0
    for unit in range(units):
        while passed + kinds.units[kind] <= unit:
            kind, passed = kind + 1, passed + kinds.units[kind]
        kind_of[unit] = kind
    for lane in range(lanes):
        for unit in picked:
            for quarter in range(QUARTERS):
                scores[quarter, lane] += kinds.scores[kind_of[unit], quarter]
                rows[quarter, lane] += np.int32(kinds.rows[kind_of[unit], quarter])
        place = 0
        while place + 1 < len(picked) and picked[place] + 1 == picked[place + 1]:
            picked[place] = place
            place += 1
        picked[place] += 1
    return PickedSums(scores, rows)


@kernel
def shuffle_labellings(
    kinds: Kinds, group: int, within_quarters: bool, seed: np.uint64, lanes: int
) -> PickedSums:
    """Add up the current units of a random labelling in each lane.

    `within_quarters`, for units that are single rows, keeps each quarter's number of current rows.
    """
    scores, rows = np.zeros((QUARTERS, lanes)), np.zeros((QUARTERS, lanes), np.int32)
    keys, wanted, before = _lane_keys(seed, lanes), np.empty(lanes, U32), np.empty(lanes, U32)
    start, stop = kinds.first_kind[group], kinds.first_kind[group + 1]
    for stratum in range(QUARTERS if within_quarters else 1):
        end, left, current = start, 0, 0
        while end < stop and (not within_quarters or kinds.rows[end, stratum] > 0):
            left, current, end = left + kinds.units[end], current + kinds.current_units[end], end + 1
        for lane in range(lanes):
            wanted[lane] = current  # how many units each lane has yet to call current
        for kind in range(start, end):
            size, seed = kinds.units[kind], scramble(seed)
            for lane in range(lanes):
                before[lane] = wanted[lane]
            if size == left:
                for lane in range(lanes):
                    wanted[lane] = 0
            elif kind == start and size > 8:
                _draw_alike(size, left, current, keys, U32(seed), wanted)
            elif size > _ONE_BY_ONE:
                for lane in range(lanes):
                    chance = (random_bits(keys[lane], U32(seed)) + 0.5) / 2.0**32
                    wanted[lane] -= count_for(chance, rows=size, p=0.0, urn=left, marked=Signed(wanted[lane]))
            else:
                for unit in range(size):
                    draw, among = U32(scramble(seed - U(unit + 1))), U32(left - unit)
                    for lane in range(lanes):
                        wanted[lane] = U32(wanted[lane] - _is_current(keys[lane], draw, wanted[lane], among))
            left -= size
            for quarter in range(QUARTERS):
                unit_score, unit_rows = kinds.scores[kind, quarter], np.int32(kinds.rows[kind, quarter])
                if unit_rows > 0:
                    for lane in range(lanes):
                        rows[quarter, lane] += np.int32(before[lane] - wanted[lane]) * unit_rows
                if unit_score != 0:
                    for lane in range(lanes):
                        scores[quarter, lane] += np.int32(before[lane] - wanted[lane]) * unit_score
        start = end
    return PickedSums(scores, rows)


@kernel
def _lane_keys(seed: np.uint64, lanes: int) -> Lanes:
    keys = np.empty(lanes, U32)
    for lane in range(lanes):
        keys[lane] = scramble(seed - U(lane + 1))
    return keys


@kernel
def _is_current(lane_key: np.uint32, draw_key: np.uint32, wanted: np.uint32, among: np.uint32) -> np.uint32:
    """1 with a chance of `wanted` in `among`, and else 0."""
    return U32(U32(U(random_bits(lane_key, draw_key)) * U(among) >> U(32)) < wanted)


@kernel
def _draw_alike(size: int, among: int, current: int, keys: Lanes, draw: np.uint32, wanted: Lanes) -> None:
    """Take a hypergeometric number from `wanted`, which is `current` in every lane, through one table."""
    mode, reach = (size + 1) * (current + 1) // (among + 2), 16 + int(4 * np.sqrt(min(size, current)))
    least, most = max(0, size + current - among, mode - reach), min(size, current, mode + reach)
    entries = most - least + 1
    upto = np.empty(entries)
    upto[mode - least] = 1.0
    for taken in range(mode, most):
        upto[taken + 1 - least] = upto[taken - least] * _next_over_this(size, among, current, taken)
    for taken in range(mode - 1, least - 1, -1):
        upto[taken - least] = upto[taken + 1 - least] / _next_over_this(size, among, current, taken)
    for entry in range(1, entries):
        upto[entry] += upto[entry - 1]
    scale = 2.0**32 / upto[-1]
    guide, entry = np.empty(256, np.int64), 0  # where to start looking, by a random number's first byte
    for byte in range(256):
        while upto[U(entry)] * scale <= byte * 2.0**24:
            entry += 1
        guide[byte] = entry
    for lane in range(len(keys)):
        number = random_bits(keys[lane], draw)
        entry = guide[number >> U32(24)]
        while upto[U(entry)] * scale <= number:
            entry += 1
        wanted[lane] -= least + entry


@kernel
def _next_over_this(size: int, among: int, current: int, taken: int) -> float:
    """The hypergeometric probability of `taken` + 1, over that of `taken`."""
    return (size - taken) * (current - taken) / ((taken + 1) * (among - size - current + taken + 1))
