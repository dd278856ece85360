"""The rows of `bands` and `groups` for one batch at one γ."""

from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa

from qband_dist.errors import JobError
from qband_dist.stats.dispersion import dispersion
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import KAPPA_METHODS, OUTCOMES, Floats, Ints, Method
from qband_dist.stats.steps import Steps, corners, spans
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.schema import Layout
from qband_dist.values import exact_array, kind

At: TypeAlias = Literal["steps", "all"] | pa.Array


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


def steps_of(batch: Batch, fit: Fit, group: int, increasing: bool) -> Steps:
    at = batch.groups.points(group)
    return Steps(batch.x_numbers[at], fit.lower[at], fit.upper[at], increasing)


def outcomes(batch: Batch, fit: Fit) -> Ints:
    """Indices into OUTCOMES."""
    return np.where(batch.too_large, OUTCOMES.index("too-large"), fit.outcome)


def bands_table(batch: Batch, fit: Fit, method: Method, layout: Layout, at: At) -> pa.Table:
    first_point = batch.groups.first_point
    if isinstance(at, str):
        from_left, from_right = (fit.lower, fit.upper) if method.increasing else (fit.upper, fit.lower)
        kept = corners(first_point, [from_left, fit.estimate], from_right) if at == "steps" else None
        point = np.arange(len(batch.x)) if kept is None else kept.nonzero()[0]
        group = np.repeat(np.arange(len(batch)), np.diff(point.searchsorted(first_point)))
        x, lower, upper, estimate = (
            batch.x.take(point),
            fit.lower[point],
            fit.upper[point],
            fit.estimate[point],
        )
    else:
        filled = batch.groups.rows.nonzero()[0]
        group, x = np.repeat(filled, len(at)), at.take(np.tile(np.arange(len(at)), len(filled)))
        lower, upper, estimate = _evaluate(batch, fit, filled, axis.to_numbers(at), method.increasing)
    is_last = np.append(group[1:] != group[:-1], True)[: len(group)]
    span_lower, span_upper = spans(lower, upper, is_last, method.increasing)
    columns = {
        "gamma": np.full(len(group), fit.gamma),
        "x": x,
        "lower": lower,
        "upper": upper,
        "estimate": estimate,
        "x_next": x.take(pa.array(np.arange(1, len(group) + 1), mask=is_last)),
        "span_lower": span_lower,
        "span_upper": span_upper,
    }
    return layout.table("bands", (key.take(group) for key in batch.keys), columns)


def _evaluate(batch: Batch, fit: Fit, wanted: Ints, at: np.ndarray, increasing: bool) -> tuple[Floats, ...]:
    values = np.empty((3, len(wanted), len(at)))
    for place, group in enumerate(wanted.tolist()):
        steps = steps_of(batch, fit, group, increasing)
        lower, upper = steps.at(at)
        estimate = fit.estimate[batch.groups.points(group)][
            np.maximum(steps.x.searchsorted(at, "right") - 1, 0)
        ]
        values[:, place] = lower, upper, estimate
    return tuple(values.reshape(3, -1))


def groups_table(batch: Batch, fit: Fit, method: Method, layout: Layout) -> pa.Table:
    def where_set(values: Ints) -> pa.Array:
        return pa.array(values, mask=values < 0)

    def same(value: Any) -> pa.Array:
        return pa.repeat(value, len(batch))

    ratio, dependent = np.full(len(batch), np.nan), np.zeros(len(batch), np.bool_)
    if batch.block is not None:
        ratio, dependent = dispersion(batch.groups, batch.block, fit.estimate)
        dependent |= batch.dependent_at_median(method.increasing)
    columns = {
        "gamma": same(fit.gamma),
        "n_rows": batch.n_rows,
        "n_distinct": where_set(batch.n_distinct),
        "n_dropped": batch.n_dropped,
        "alpha": same(method.promised_alpha),
        "direction": same(method.direction),
        "shape": same(method.shape),
        "family": same(method.family_text),
        "kappa": pa.array(fit.chosen.kappa, from_pandas=True),
        "kappa_method": pa.array(KAPPA_METHODS).take(where_set(fit.chosen.source.astype(np.int64))),
        "outcome": pa.array(OUTCOMES).take(outcomes(batch, fit)),
        "rows_needed": where_set(fit.rows_needed),
        "crossed_x": batch.x.take(where_set(fit.crossed_at)),
        "dispersion": pa.array(ratio, from_pandas=True),
        "dependent": pa.array(dependent, mask=np.isnan(ratio) & ~dependent),
    }
    return layout.table("groups", batch.keys, columns)
