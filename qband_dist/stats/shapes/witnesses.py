"""What each row says about an increasing curve of a shape at another x.

The curve is known to lie between `low` and `high` at some of the distinct x, the *posts*. A row's *witness* at a
post is a value that the curve reaches there if the row is on or under the curve. It lies on a line through the row:

- A convex curve that is under `high` at one post and over the row stays over their line beyond the row.
- A concave curve that is over the row and over `low` at one post is over their chord.
- The slope of an S rises and then falls, so to the right of the row one of those two arguments holds.
"""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints, Words
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Shape, U

# Witnesses are rounded down by these shares, so that rounding never loses a curve.
Y_PADDING = 1.5e-15  # a witness takes 10 roundings of at most 1.2e-16 each
X_PADDING = 5e-16  # x itself may have been rounded on its way to a float


class Rows(NamedTuple):
    """Some rows of a group, in ascending x."""

    z: Floats  # x, as a place on a line
    y: Floats
    place: Counts  # among all of the group's rows, in that order


class Posts(NamedTuple):
    """Some of a group's distinct x, ascending. The first and the last are among them."""

    z: Floats
    start: Counts  # the first place of the rows at this x
    stop: Counts  # one past their last


class Lines(NamedTuple):
    """For each row, its best line towards the posts on one side of it."""

    gain: Floats  # what y gains for each unit of distance; −inf where there is no line
    farthest: Counts  # the last post on that side that the line serves


def best_lines(rows: Rows, posts: Posts, low: Floats, high: Floats, shape: Shape) -> tuple[Lines, Lines]:
    """Each row's line to the right, and its line to the left."""
    count, last_post = len(rows.y), len(posts.z) - 1
    left_of_posts = np.zeros(len(posts.z), np.int64), rows.place.searchsorted(posts.start)
    right_of_posts = rows.place.searchsorted(posts.stop), np.full(len(posts.z), count)

    def chords(paired: tuple[Ints, Ints]) -> Lines:
        return Lines(*_best_gains(rows.z, rows.y, *paired, posts.z, low, 1.0))

    def extensions(paired: tuple[Ints, Ints], farthest: int) -> Lines:
        gain, _ = _best_gains(rows.z, rows.y, *paired, posts.z, high, -1.0)
        return Lines(gain, np.full(count, farthest, np.int32))

    if shape == "convex":
        return extensions(right_of_posts, farthest=last_post), extensions(left_of_posts, farthest=0)
    if shape == "concave":
        return chords(left_of_posts), chords(right_of_posts)
    convex, concave = extensions(right_of_posts, farthest=last_post), chords(left_of_posts)
    none = Lines(np.full(count, -np.inf), convex.farthest)
    return Lines(np.minimum(convex.gain, concave.gain), concave.farthest), none


@kernel
def _best_gains(
    z: Floats, y: Floats, starts: Ints, stops: Ints, post_z: Floats, bound: Floats, sign: float
) -> tuple[Floats, Counts]:
    """For each row, the greatest gain of a line through it and a post's bound, and that post.

    A post is paired with the rows from its start up to its stop. With a `sign` of 1 the line leads towards
    the post, and with −1 away from it.
    """
    gain, touched = np.full(len(y), -np.inf), np.zeros(len(y), np.int32)
    for post in range(len(post_z)):
        height, at = bound[post], post_z[post]
        if abs(height) < np.inf:
            for row in range(U(starts[post]), U(stops[post])):
                rise, run = sign * (height - y[row]), abs(at - z[row])
                doubt = X_PADDING * (abs(at) + abs(z[row]))
                through = rise / (run + np.copysign(doubt, rise))
                is_better = (run > 2 * doubt) & (through > gain[row])
                gain[row] = through if is_better else gain[row]
                touched[row] = np.int32(post) if is_better else touched[row]
    return gain, touched


@kernel
def witnesses(
    z: Floats,
    y: Floats,
    place: Counts,
    gain_to_right: Floats,
    farthest_right: Counts,
    gain_to_left: Floats,
    farthest_left: Counts,
    post: int,
    post_z: float,
    post_stop: int,
) -> Floats:
    """Each row's witness at one post. Where it has no line, it is what monotonicity gives."""
    found = np.empty(len(y))
    for row in range(len(y)):
        is_left = place[row] < post_stop
        gain = gain_to_right[row] if is_left else gain_to_left[row]
        serves = farthest_right[row] >= post if is_left else farthest_left[row] <= post
        doubt = X_PADDING * (abs(post_z) + abs(z[row]))
        rise = gain * (abs(post_z - z[row]) - np.copysign(doubt, gain))
        on_line = y[row] + rise - Y_PADDING * (abs(y[row]) + abs(rise))
        monotone = y[row] if is_left else -np.inf
        found[row] = on_line if serves & (monotone < on_line) & (on_line < np.inf) else monotone
    return found


@kernel
def settle_rows(
    z: Floats, y: Floats, place: Counts, starts: Counts, stops: Counts, low: Floats, high: Floats, over: Words
) -> int:
    """Move the rows that may be on either side of the curve to the front, and return their number.

    The rows that are surely over it join `over`. Those that are surely under it can raise no bound.
    """
    kept, after = 0, 0
    for row in range(len(y)):
        while place[row] >= stops[after]:
            after += 1
        before = after if place[row] >= starts[after] else after - 1
        is_over = y[row] > high[U(after)]
        is_open = (y[row] > low[U(before)]) & ~is_over
        over[U(place[row]) >> U(6)] |= U(is_over) << (U(place[row]) & U(63))
        z[U(kept)], y[U(kept)], place[U(kept)] = z[row], y[row], place[row]
        kept += is_open
    return kept


@kernel
def split_witnesses(
    values: Floats, place: Counts, over: Words, low: float, high: float
) -> tuple[Words, Floats, Counts]:
    """`over` with the rows whose witness is above `low`; and the values and places of those up to `high`."""
    above, between, places, kept = over.copy(), np.empty_like(values), np.empty_like(place), 0
    for row in range(len(values)):
        is_above = values[row] > low
        above[U(place[row]) >> U(6)] |= U(is_above) << (U(place[row]) & U(63))
        between[U(kept)], places[U(kept)] = values[row], place[row]
        kept += is_above & (values[row] <= high)
    return above, between[:kept], places[:kept]
