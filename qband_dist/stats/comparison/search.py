"""Finding, for many groups at once, the shift at which some evidence runs out.

The evidence falls with the shift, in small jumps and not always. Each trial is the roundest number near where a line
through the earlier ones crosses zero, so results are short decimals, and exact where y is whole numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.jit import kernel

RESOLUTION = 0.01  # a search ends when its bracket is within this share of the shift
_MOST_TRIALS = 64

# Given the places of some groups in a search and a shift for each: whether the evidence holds, and by how much.
Probe = Callable[[Ints, Floats], tuple[Flags, Floats]]


class Scales(NamedTuple):
    """Sizes in units of y, for each group of a search."""

    error: Floats  # a guess at the shift that uses up one standard deviation of evidence
    least_gap: Floats  # smaller shifts above 0 all order the rows alike
    beyond: Floats  # and so do larger ones


class Bracket(NamedTuple):
    """For each group, the evidence holds at `low` and not at `high`, which is infinite until it has failed."""

    low: Floats
    high: Floats
    low_lead: Floats
    high_lead: Floats
    streak: Ints  # how many trials in a row have held (positive) or failed (negative)


def last_holding(probe: Probe, start: Floats, lead: Floats, scales: Scales) -> Floats:
    """The largest shift found at which the evidence holds, as it does at `start`; infinite if it always does."""
    return _search(probe, start, lead, scales, close=-1.0).low


def crossing(probe: Probe, start: Floats, lead: Floats, scales: Scales, close: float) -> Floats:
    """A shift from `start` on at which the lead is within `close` of zero, or jumps over it."""
    return _roundest_within(_search(probe, start, lead, scales, close))


def _search(probe: Probe, start: Floats, lead: Floats, scales: Scales, close: float) -> Bracket:
    count = len(start)
    bracket = Bracket(
        low=start.copy(),
        high=np.where(lead <= close, start, np.inf),
        low_lead=lead.copy(),
        high_lead=np.zeros(count),
        streak=np.zeros(count, np.int64),
    )
    for _ in range(_MOST_TRIALS):
        places, shifts = _propose(bracket, start, lead, scales)
        if not len(places):
            break
        holds, leads = probe(places, shifts)
        _narrow(bracket, scales, places, shifts, holds, leads, close)
    return bracket


@kernel
def _propose(bracket: Bracket, start: Floats, start_lead: Floats, scales: Scales) -> tuple[Ints, Floats]:
    """The groups that are not settled, and the shift to try next for each."""
    places, shifts, count = np.empty(len(start), np.int64), np.empty(len(start)), 0
    for place in range(len(start)):
        low, high, streak = bracket.low[place], bracket.high[place], bracket.streak[place]
        if low == np.inf or high < scales.least_gap[place] < np.inf or high - low <= RESOLUTION * low:
            continue
        ahead = max(bracket.low_lead[place], 0.05)
        if high == np.inf:
            gone, used = low - start[place], start_lead[place] - bracket.low_lead[place]
            step = ahead * scales.error[place]
            if streak:
                step = min(1.2 * ahead * gone / used, 4.0**streak * gone) if used > 0 else 4.0**streak * gone
                step = max(step, 0.1 * 2.0**streak * gone)
            step = max(step, RESOLUTION * low, scales.least_gap[place] / 2 if low == 0 else 0.0)
            shift = scales.beyond[place]
            if low + step < shift:
                shift = _roundest(low + 0.9 * step, low + 1.1 * step)
        else:
            # An end that stays is given less and less weight, so that it does not stay for long.
            behind = min(max(-bracket.high_lead[place], 0.05), 10.0)
            weight = 2.0 ** max(abs(streak) - 1, 0)
            part = ahead / (ahead + behind / weight) if streak > 0 else ahead / (ahead + behind * weight)
            width = high - low
            clearance = min(0.9 * RESOLUTION * low / width, 0.5)
            part = min(max(part, clearance), 1 - clearance)
            leeway = 0.1 * min(part, 1 - part)
            shift = _roundest(low + (part - leeway) * width, low + (part + leeway) * width)
        if low < shift < high:
            places[count], shifts[count] = place, shift
            count += 1
    return places[:count], shifts[:count]


@kernel
def _narrow(
    bracket: Bracket, scales: Scales, places: Ints, shifts: Floats, holds: Flags, leads: Floats, close: float
) -> None:
    for trial, place in enumerate(places):
        shift, lead = shifts[trial], leads[trial]
        if abs(lead) <= close:
            bracket.low[place] = bracket.high[place] = shift
        elif holds[trial]:
            bracket.low[place] = np.inf if shift >= scales.beyond[place] else shift
            bracket.low_lead[place], bracket.streak[place] = lead, max(bracket.streak[place], 0) + 1
        else:
            bracket.high[place] = shift
            bracket.high_lead[place], bracket.streak[place] = lead, min(bracket.streak[place], 0) - 1


@kernel
def _roundest_within(bracket: Bracket) -> Floats:
    found = bracket.low.copy()
    for place in range(len(found)):
        if found[place] < bracket.high[place] < np.inf:
            found[place] = _roundest(found[place], bracket.high[place])
    return found


@kernel
def _roundest(low: float, high: float) -> float:
    """A number from `low` to `high`, which are not negative, with the fewest digits."""
    if low <= 0 or not 1e-300 < high - low < np.inf:
        return low
    middle, exponent = low + (high - low) / 2, int(np.floor(np.log10(high - low)))
    for digit in (exponent + 1, exponent):
        power = 10.0 ** abs(digit)
        rounded = np.rint(middle / power) * power if digit >= 0 else np.rint(middle * power) / power
        if low <= rounded <= high:
            return float(rounded)
    return middle
