"""The rows of `bands` and `groups` for one batch at one γ."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.arrow_types import kind
from qband_dist.errors import JobError
from qband_dist.literals import exact_array
from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import KAPPA_METHODS, OUTCOMES, Method
from qband_dist.stats.shapes.refine import trim_in_place
from qband_dist.stats.steps import Steps, corners, spans
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.keyed import KeyedRows

At: TypeAlias = Literal["steps", "all"] | pa.Array
_SLICE_BYTES = 48_000_000  # of `bands` in memory at once
_BAND_ROW_BYTES = 80  # without its keys


def read_at(at: Any, x_type: pa.DataType) -> At:
    """`output.at`, with a list as ascending distinct values of x's type."""
    if isinstance(at, str):
        return at
    values = exact_array(at, x_type, "output.at")
    if values.null_count or (kind(x_type) == "float" and not np.isfinite(values.to_numpy()).all()):
        raise JobError(
            "output.at holds a value that is null or not finite. List only values that x can have."
        )
    return values.unique().sort()


def outcomes(batch: Batch, fit: Fit) -> Ints:
    """Each group's index into OUTCOMES."""
    return np.where(batch.too_large, OUTCOMES.index("too-large"), fit.outcome)


class _Points(NamedTuple):
    """Whole bands, at the x that are written."""

    group: Ints
    x: pa.Array
    lower: Floats
    upper: Floats
    estimate: Floats


def band_rows(batch: Batch, fit: Fit, method: Method, at: At) -> Iterator[KeyedRows]:
    """The rows of `bands` in slices, since long keys or a long `at` can make them far larger than the input."""
    texts = (key for key in batch.keys if kind(key.type) in ("text", "bytes"))
    key_bytes = sum(pc.max(pc.binary_length(key)).as_py() or 0 for key in texts)
    most_rows = max(_SLICE_BYTES // (_BAND_ROW_BYTES + key_bytes), 1)
    parts = (
        [_own_points(batch, fit, method, at)]
        if isinstance(at, str)
        else _listed_points(batch, fit, method, at)
    )
    for points in parts:
        is_last = np.append(points.group[1:] != points.group[:-1], True)[: len(points.group)]
        columns = _columns(points, is_last, fit.gamma, method)
        band_ends = np.flatnonzero(is_last) + 1
        start = 0
        while start < len(columns):
            # Where it can, a slice ends with a band, so that a file may end there.
            ends_within = band_ends[
                band_ends.searchsorted(start, "right") : band_ends.searchsorted(start + most_rows, "right")
            ]
            stop = int(ends_within[-1]) if len(ends_within) else start + most_rows
            yield KeyedRows([key.take(points.group[start:stop]) for key in batch.keys], columns[start:stop])
            start = stop


def _own_points(batch: Batch, fit: Fit, method: Method, at: str) -> _Points:
    first_point, point = batch.groups.first_point, np.arange(len(batch.x))
    if at == "steps":
        from_left, from_right = (fit.lower, fit.upper) if method.increasing else (fit.upper, fit.lower)
        point = corners(first_point, [from_left, fit.estimate], from_right).nonzero()[0]
    group = np.repeat(np.arange(len(batch)), np.diff(point.searchsorted(first_point)))
    return _Points(group, batch.x.take(point), fit.lower[point], fit.upper[point], fit.estimate[point])


def _listed_points(batch: Batch, fit: Fit, method: Method, at: pa.Array) -> Iterator[_Points]:
    filled, wanted_x = batch.groups.rows.nonzero()[0], axis.to_numbers(at)
    at_once = max(_SLICE_BYTES // _BAND_ROW_BYTES // len(at), 1)
    for groups in np.split(filled, range(at_once, len(filled), at_once)):
        values = np.empty((3, len(groups), len(at)))
        for place, group in enumerate(groups.tolist()):
            points = batch.groups.points(group)
            steps = Steps(batch.x_numbers[points], fit.lower[points], fit.upper[points], method.increasing)
            to_the_left = np.maximum(steps.x.searchsorted(wanted_x, "right") - 1, 0)
            estimate = fit.estimate[points][to_the_left]
            if method.refine == "rows" and fit.outcome[group] > OUTCOMES.index("shape-rejected"):
                lower, upper = _shaped_at(steps, wanted_x, method)
                values[:, place] = lower, upper, estimate.clip(lower, upper)
            else:
                values[:, place] = *steps.at(wanted_x), estimate
        x = at.take(np.tile(np.arange(len(at)), len(groups)))
        yield _Points(np.repeat(groups, len(at)), x, *values.reshape(3, -1))


def _shaped_at(steps: Steps, wanted_x: NDArray[Any], method: Method) -> tuple[Floats, Floats]:
    """A band's bounds at ascending x, if the curve has its shape there too."""
    x = np.union1d(steps.x, wanted_x)
    (lower, upper), wanted = steps.at(x), x.searchsorted(wanted_x)
    trim_in_place(axis.distance(x, x[0]), lower, upper, method)
    return lower[wanted], upper[wanted]


def _columns(points: _Points, is_last: Flags, gamma: float, method: Method) -> pa.Table:
    span_lower, span_upper = points.lower, points.upper
    if method.has_x:
        span_lower, span_upper = spans(points.lower, points.upper, is_last, method.increasing)
    columns = {
        "gamma": np.full(len(is_last), gamma),
        "x": points.x,
        "lower": points.lower,
        "upper": points.upper,
        "estimate": points.estimate,
        "x_next": points.x.take(pa.array(np.arange(1, len(is_last) + 1), mask=is_last)),
        "span_lower": span_lower,
        "span_upper": span_upper,
    }
    return pa.table(columns)


def group_rows(batch: Batch, fit: Fit, method: Method) -> KeyedRows:
    """The rows of `groups`, for every group of the batch: also those that are not `present`."""

    def where_set(values: Ints) -> pa.Array:
        return pa.array(values, mask=values < 0)

    def where_known(values: Floats) -> pa.Array:
        return pa.array(values, from_pandas=True)

    def same(value: Any) -> pa.Array:
        return pa.repeat(value, len(batch))

    counts, chosen = batch.counts, fit.bounds.chosen
    n_blocks, largest_share = np.full(len(batch), -1), np.full(len(batch), np.nan)
    if batch.groups.block is not None:
        n_blocks, largest_share = batch.groups.block_counts
    ratio, dependent = _dependence(batch, fit, method)
    columns = {
        "gamma": same(fit.gamma),
        "n_rows": counts.rows,
        "n_distinct": where_set(counts.distinct),
        "n_dropped": counts.dropped,
        "alpha": same(method.promised_alpha),
        "direction": same(method.direction),
        "shape": same(method.shape),
        "family": same(None if method.independent == "blocks" else method.family_text),
        "kappa": where_known(chosen.kappa),
        "kappa_method": pa.array(KAPPA_METHODS).take(where_set(chosen.source.astype(np.int64))),
        "outcome": pa.array(OUTCOMES).take(outcomes(batch, fit)),
        "rows_needed": where_set(fit.rows_needed),
        "crossed_x": batch.x.take(where_set(fit.crossed_at)),
        "dispersion": where_known(ratio),
        "dependent": dependent,
        "n_blocks": where_set(np.where(batch.too_large, -1, n_blocks)),
        "largest_block_share": where_known(largest_share),
        "blocks_needed": where_set(fit.blocks_needed),
        "n_thinned": counts.thinned,
    }
    return KeyedRows(batch.keys, pa.table(columns))


def _dependence(batch: Batch, fit: Fit, method: Method) -> tuple[Floats, pa.Array]:
    """`dispersion`; and `dependent`, which says whether what the band takes to be independent clearly is not.

    A far tail has too few rows to show the dependence that spoils its band, so the median is looked at too.
    """
    groups = batch.groups
    if groups.block is None:
        return np.full(len(batch), np.nan), pa.nulls(len(batch), pa.bool_())
    signs = signs_of_dependence(groups, fit.estimate)
    sign = signs.against(method.independent)
    flagged = sign.flagged | batch.dependent_at(0.5, method)
    unknown = np.isnan(sign.value) & ~flagged
    if method.independent == "blocks":
        unknown |= batch.counts.unordered_block > 0
    return signs.dispersion.value, pa.array(flagged, mask=unknown)
