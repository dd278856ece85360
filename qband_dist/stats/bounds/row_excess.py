"""Breaches straight from independent rows: an interval with too few rows within the limit proves one."""

import numpy as np

from qband_dist.arrays import Counts, Ints
from qband_dist.stats.blocks import points_of_places
from qband_dist.stats.bounds.beyond import Beyond, Excess
from qband_dist.stats.bounds.sweep import RowTests, rows_held, usable_spans
from qband_dist.stats.groups import Offsets
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U


@kernel
def row_excess(
    offsets: Offsets, wanted: Ints, tests: RowTests, first: Ints, stop: Ints, beyond: Beyond, out: Excess
) -> None:
    """Write the excess of the wanted groups, each over its points from `first` up to `stop`."""
    first_point, first_row = offsets
    spans, half, critical = tests
    for group in wanted:
        points = stop[group] - first[group]
        ends = np.empty(points + 1, np.int32)
        for point in range(points + 1):
            ends[point] = first_row[first[group] + point] - first_row[first[group]]
        # The sizes are those of the whole group's band, as far as they fit into the range.
        own_spans = usable_spans(spans, first_point[group + 1] - first_point[group], half)
        own_spans = usable_spans(own_spans, points, False)
        distances = beyond.distance[beyond.first_row[group] : beyond.first_row[group + 1]]
        places = np.empty(len(distances), np.int32)
        rows_before_range = first_row[first[group]] - first_row[first_point[group]]
        for rank in range(len(places)):
            places[rank] = beyond.place[beyond.first_row[group] + rank] - rows_before_range
        if _shortest_refuted(places, ends, own_spans, critical)[0] < 0:
            continue

        held = 0
        for taken in rows_held(_after_the_others(places, ends[-1]), ends, own_spans, critical):
            held = max(held, taken)
        rank = held - 1 - (ends[-1] - len(places))
        while rank > 0 and distances[rank - 1] == distances[rank]:
            rank -= 1
        begin, end = _shortest_refuted(places[rank:], ends, own_spans, critical)
        out.distance[group] = distances[rank]
        out.first[group], out.last[group] = first[group] + begin, first[group] + end - 1


@kernel
def _after_the_others(beyond: Counts, rows: int) -> Counts:
    """All places: first those that are not in `beyond`, and then those."""
    places, is_beyond, filled = np.empty(rows, np.int32), np.zeros(rows, np.bool_), 0
    for rank in range(len(beyond)):
        is_beyond[U(beyond[rank])] = True
        places[U(rows - len(beyond) + rank)] = beyond[rank]
    for place in range(rows):
        if not is_beyond[place]:
            places[U(filled)] = place
            filled += 1
    return places


@kernel
def _shortest_refuted(beyond: Counts, ends: Counts, spans: Ints, critical: Counts) -> tuple[int, int]:
    """The first of the shortest intervals with too few rows that are not `beyond`, as start and stop; or −1."""
    rows, points = ends[-1], len(ends) - 1
    beyond_before = np.zeros(rows + 1, np.int32)
    for place in beyond:
        beyond_before[U(place + 1)] = 1
    for place in range(rows):
        beyond_before[U(place + 1)] += beyond_before[U(place)]
    point_at = points_of_places(ends)
    for span in spans:
        end = span
        while end <= points:
            left, right = ends[U(end - span)], ends[U(end)]
            may_be_beyond = right - left - critical[U(right - left)]
            slack = may_be_beyond - (beyond_before[U(right)] - beyond_before[U(left)])
            if slack < 0:
                return end - span, end
            # The slack lasts while no more rows than it have entered, and no more have left.
            by_right = points if right + slack >= rows else point_at[U(right + slack)]
            by_left = points if left + slack >= rows else point_at[U(left + slack)] + span
            end = 1 + min(by_right, by_left)
    return -1, -1
