"""Bounds, objectives and runs in a few words, the same in the terminal, the plots and the report."""

from collections.abc import Mapping
from datetime import timedelta
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import numpy as np

from qband_dist.errors import printable
from qband_dist.period import duration
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedCheck
from qband_dist.wording import at_least, at_most, counted, number, quantile, span


def interval(lower: float, upper: float) -> str:
    """What two bounds say of a quantile, such as "between 3 and 5" or "at least 3"."""
    if lower == upper:
        return number(lower, 12) if np.isfinite(lower) else "infinite"
    if lower == -np.inf:
        return "unbounded" if upper == np.inf else f"at most {at_most(upper)}"
    if upper == np.inf:
        return f"at least {at_least(lower)}"
    return f"between {at_least(lower)} and {at_most(upper)}"


def confidence(alpha: float) -> str:
    """1 − α as a percentage, rounded down."""
    missed = Context(prec=3, rounding=ROUND_CEILING).plus(Decimal(f"{alpha:.12g}"))
    return f"{(100 - 100 * missed).normalize():f}%"


def promise(alpha: float | None) -> str:
    return "no promised confidence" if alpha is None else f"{confidence(alpha)} confidence"


def band_label(alpha: float | None, has_x: bool) -> str:
    name = "band" if has_x else "interval"
    return name if alpha is None else f"{confidence(alpha)} {name}"


def objective(check: RecordedCheck, record: Record) -> str:
    """What a check of this run asks for."""
    gamma = record.settings.gamma_of(check)
    limits = ["within each segment's own limit"] if check.limits else []
    if check.limit is not None:
        limits.append(f"{'at least' if check.max is None else 'at most'} {_limit_text(check.limit)}")
    text = f"{quantile(gamma)} of {record.y} {', or else '.join(limits)}"
    if record.x and check.scope == "overall":
        text += ", over all rows together"
        if check.x_range:
            text += f" with {record.x} {check.x_range[0]} to {check.x_range[1]}"
    elif record.x:
        text += f", at every {record.x}"
        if check.x_range:
            text += f" from {check.x_range[0]} to {check.x_range[1]}"
    if check.min is not None and gamma > 0.5:
        text += f", so {number(100 * gamma)}% of the rows may be under that"
    if check.where:
        choices = (f"{key}={' or '.join(map(str, values))}" for key, values in check.where.items())
        text += f"; for {', '.join(choices)}"
    return printable(text)


def _limit_text(limit: float | list[tuple[Any, float]]) -> str:
    if not isinstance(limit, list):
        return number(limit, 12)
    points = [f"({x}, {number(y)})" for x, y in limit]
    shown = points if len(points) <= 5 else [*points[:3], "…", points[-1]]
    return f"the line through {', '.join(shown)}"


def with_partition(name: str, partition: Mapping[str, str]) -> str:
    """Such as "out/latency (day=2026-03-01)"."""
    keys = ", ".join(f"{key}={value}" for key, value in partition.items())
    return f"{name} ({keys})" if keys else name


def run_name(record: Record) -> str:
    return printable(with_partition(f"{record.summary.job}, {record.date}", record.summary.partition))


def scope(record: Record, listed: int = 0) -> str:
    """What a run looked at, and what it promises. A view may have `listed` more segments than have rows now."""
    summary = record.summary
    subject = f"{record.y} against {record.x}" if record.x else record.y
    size = counted(max(listed, summary.groups), "segment")
    if listed > summary.groups:
        size += f" ({listed - summary.groups:,} without rows)"
    all_rows = summary.rows + summary.rows_dropped + summary.rows_thinned - summary.rows_sampled_out
    size += f", {counted(all_rows, 'row')}"
    if all_rows > summary.rows:
        size += f" ({summary.rows:,} used)"
    if window := window_name(record):
        size += f" in {window}"
    return printable(f"{subject}: {size}; {_guarantee(record)}.")


def window_name(record: Record) -> str:
    """Such as "the window 2026-03-01 to 2026-03-07 (UTC)"; empty in a job without one."""
    window = record.settings.window
    return f"the window {record.summary.window} ({window.zone})" if window else ""


def _guarantee(record: Record) -> str:
    band = record.settings.band
    if not band.has_guarantee:
        return "no promised confidence, since kappa was given"
    text = f"{promise(record.summary.alpha)} for each {'band' if record.x else 'interval'}"
    if band.simultaneous != "band":
        whole = "each segment" if band.simultaneous == "group" else "all together"
        text += f" and {promise(band.alpha)} for {whole}"
    units = f"blocks of {record.settings.input.block}" if band.independent == "blocks" else "rows"
    text += f", if {units} are independent"
    if record.x:
        text += f" and each curve is {band.direction}"
        if band.shape != "monotone":
            text += f" and {band.shape}"
    return text


def baseline_name(record: Record) -> str:
    baseline = record.settings.baseline
    if baseline and baseline.before:
        return f"the {span(duration(baseline.before)).removeprefix('1 ')} before the window"
    if record.settings.compares_rows:
        return "the baseline rows"
    return f"the run of {record.baseline.date}" if record.baseline else "the baseline"


def about_baseline(record: Record) -> str:
    """The periods or the filters of the baseline's rows; of a stored run, whether it has this run's rows too."""
    baseline, window = record.settings.baseline, record.settings.window
    if window and record.baseline and record.baseline.path is None:
        apart = record.period.start - window.schedule.recorded(record.baseline.date).start
        if timedelta() < abs(apart) < window.duration:
            return "The two windows overlap, so a recent change may not show."
    if baseline and baseline.before and window:
        read = window.ending_with(record.period, baseline.before)
        return read.words(read.size, len(read.periods)) if len(read.periods) > read.size else ""
    alternatives = baseline.filters if baseline else []
    terms = (" and ".join(" ".join(map(str, term)) for term in terms) for terms in alternatives)
    return printable(", or ".join(terms))
