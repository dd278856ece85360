"""Testing a shape against the rows: bounds on all curves of the shape that pass the band's tests.

Better bounds give better witnesses, so the bounds at the posts are trimmed and probed in rounds. Every step keeps
every curve that passes, so any posts and any number of rounds are valid. docs/internals/bands.md has the argument.
"""

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.groups import Groups
from qband_dist.stats.method import Method, Shape
from qband_dist.stats.shapes.envelope import trim, turn
from qband_dist.stats.shapes.probes import BlockProbe, Probe, RowProbe
from qband_dist.stats.shapes.witnesses import Posts, Rows, best_lines, settle_rows, split_witnesses, witnesses

POSTS, ROUNDS, PROBES = 128, 10, 16  # probes on each side in a round; all three trade time for width
TURNED: dict[Shape, Shape] = {"convex": "concave", "concave": "convex", "s-shaped": "s-shaped"}


class ProbedBound:
    """One bound of one group, seen as the lower bound of an increasing curve.

    `z` places the group's points, and `chosen` are the indices of the posts; both as seen from this side.
    """

    def __init__(
        self, *, probe: Probe, shape: Shape, z: Floats, ends: Counts, y: Floats, chosen: Ints
    ) -> None:
        self.shape, self.posts = shape, Posts(z=z[chosen], start=ends[chosen], stop=ends[chosen + 1])
        self._probe, self._points = probe, chosen.tolist()
        self._open = Rows(z=np.repeat(z, np.diff(ends)), y=y, place=np.arange(len(y), dtype=np.int32))
        self._over = np.zeros(len(y) // 64 + 1, np.uint64)

    def raised(self, low: Floats, high: Floats, probed: range) -> Floats | None:
        """`low` after probing these posts; None if no curve of the shape passes."""
        posts, raised = self.posts, low.copy()
        kept = settle_rows(*self._open, posts.start, posts.stop, low, high, self._over)
        rows = self._open = Rows._make(column[:kept] for column in self._open)
        to_right, to_left = best_lines(rows, posts, low, high, self.shape)
        for post in probed:
            # Bare arrays, since handing named tuples to a kernel this often would take a tenth of the time.
            values = witnesses(*rows, *to_right, *to_left, post, posts.z[post], posts.stop[post])
            above, values, places = split_witnesses(values, rows.place, self._over, low[post], high[post])
            order = values.argsort()
            floor = self._probe.floor(self._points[post], above, values[order], places[order])
            if floor > high[post]:
                return None
            if low[post] < floor < np.inf:  # an infinite bound would switch the trim off
                raised[post] = floor
        return raised


def narrow_by_rows(
    groups: Groups,
    group: int,
    band: tuple[Floats, Floats, Floats],
    *,
    gamma: float,
    kappa: float,
    method: Method,
) -> tuple[Floats, Floats] | None:
    """Narrow one group's band; None if no curve of the shape passes.

    `band` is z with the lower and the upper bound, in the order in which the curve increases.
    """
    z, lower, upper = band
    if lower[-1] == np.inf or upper[0] == -np.inf or len(z) < 2:
        return lower, upper
    chosen = np.unique(np.arange(POSTS) * (len(z) - 1) // (POSTS - 1))
    sides = [
        _probed_bound(groups, group, z, chosen, gamma=gamma, kappa=kappa, method=method, upper=is_upper)
        for is_upper in (False, True)
    ]
    if (at_posts := _in_rounds(sides, lower[chosen], upper[chosen])) is None:
        return None
    lower, upper = lower.copy(), upper.copy()
    lower[chosen], upper[chosen] = at_posts
    return _monotone_trim(z, lower, upper, method.shape)


def _in_rounds(sides: list[ProbedBound], low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
    """The bounds at the posts after all rounds, or after a whole cycle of probes has raised nothing."""
    stride, fruitless = -(-len(low) // PROBES), 0
    for number in range(ROUNDS):
        for side in sides:
            if (trimmed := _monotone_trim(side.posts.z, low, high, side.shape)) is None:
                return None
            low, high = trimmed
            if (raised := side.raised(low, high, range(number % stride, len(low), stride))) is None:
                return None
            fruitless = 0 if (raised > low).any() else fruitless + 1
            low, high = turn(high), turn(raised)
        if fruitless >= 2 * stride:
            break
    return low, high


def _monotone_trim(z: Floats, lower: Floats, upper: Floats, shape: Shape) -> tuple[Floats, Floats] | None:
    """The envelope inside bounds that need not be monotone, and may cross."""
    lower, upper = np.maximum.accumulate(lower), turn(np.maximum.accumulate(turn(upper)))
    return None if (lower > upper).any() else trim(z, lower, upper, shape)


def _probed_bound(
    groups: Groups,
    group: int,
    z: Floats,
    chosen: Ints,
    *,
    gamma: float,
    kappa: float,
    method: Method,
    upper: bool,
) -> ProbedBound:
    ends, start = groups.ends(group).astype(np.int32), groups.first_row[groups.first_point[group]]
    rows, has_blocks = slice(start, start + ends[-1]), method.independent == "blocks"
    y = np.empty(ends[-1])
    y[(groups.block_layout.place if has_blocks else groups.position)[rows]] = groups.y[rows]
    leftwards = method.increasing == upper
    if leftwards:
        ends, y = ends[-1] - ends[::-1], y[::-1].copy()

    p = 1 - gamma if upper else gamma
    probe: Probe
    if has_blocks:
        probe = BlockProbe(
            ends, p, groups.block_layout.block_at[rows][:: -1 if leftwards else 1].copy(), method
        )
    else:
        probe = RowProbe(ends, p, kappa, method)
    shape = method.shape
    if upper:  # it is the lower bound of the plot turned upside down
        shape, z, y, chosen = TURNED[shape], turn(z), -y, len(z) - 1 - chosen[::-1]
    return ProbedBound(probe=probe, shape=shape, z=z, ends=ends, y=y, chosen=chosen)
