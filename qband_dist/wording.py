"""Numbers, counts and the clauses of a finding in words: the same in alerts, summaries and views."""

import math
from collections.abc import Mapping
from datetime import timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

WHY_IN_DOUBT = "rows that the job takes to be independent are clearly alike"


def number(value: float, digits: int = 6) -> str:
    """Rounded to so many digits, but never before the point."""
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    digits = max(digits, len(str(int(abs(value)))))
    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def at_least(bound: float, limit: float | None = None, digits: int = 4) -> str:
    """A lower bound in a few digits that still hold, and that tell it from the limit."""
    return _proven_bound(bound, ROUND_FLOOR, limit, digits)


def at_most(bound: float, limit: float | None = None, digits: int = 4) -> str:
    """An upper bound in a few digits that still hold, and that tell it from the limit."""
    return _proven_bound(bound, ROUND_CEILING, limit, digits)


def _proven_bound(bound: float, rounding: str, limit: float | None, fewest_digits: int) -> str:
    """A proven bound to so many digits on its safe side, or to as many as tell it from the limit."""
    if not math.isfinite(bound):
        return "infinity" if bound > 0 else "minus infinity"
    exact = Decimal(f"{bound:.14g}")  # without the error of adding the excess to the limit
    for digits in range(max(fewest_digits, exact.adjusted() + 1), 15):
        shown = float(Context(prec=digits, rounding=rounding).plus(exact))
        if limit is None or (shown - limit) * (bound - limit) > 0:
            return number(shown, digits)
    return number(float(exact), 14)


def percent(share: float) -> str:
    """A share that is neither none nor all never reads as 0% or 100%."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def exact_percent(share: float, beside: float = 0) -> str:
    """A share to two digits, or to as many as tell it from `beside` and from all."""
    for digits in range(2, 15):
        shown = number(100 * share, digits)
        if all((shown == number(100 * other, digits)) == math.isclose(share, other) for other in (beside, 1)):
            break
    return f"{shown}%"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2 batches"."""
    ending = "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}{'' if count == 1 else ending}"


def counts(tally: Mapping[str, int]) -> str:
    """Such as "3 breach, 1,200 pass"."""
    return ", ".join(f"{count:,} {status}" for status, count in tally.items())


def span(length: timedelta) -> str:
    """Such as "1 hour", "27 hours" or "7 days"."""
    return counted(length // timedelta(hours=1), "hour") if length.seconds else counted(length.days, "day")


def in_the_last(length: timedelta) -> str:
    """A window that ends with a run's period, such as "in the last hour" or "in the last 3 days"."""
    return f"in the last {span(length).removeprefix('1 ')}"


def quantile(gamma: float) -> str:
    return f"p{100 * gamma:.10g}"


def group_name(keys: Mapping[str, Any]) -> str:
    """Such as "model=a, gpu=null"."""
    pairs = (f"{key}={'null' if value is None else value}" for key, value in keys.items())
    return ", ".join(pairs) or "all rows"


def as_sentence(clause: str) -> str:
    """With a capital, unless it starts with a level such as "p95"."""
    return clause if clause[1:2].isdigit() else clause[:1].upper() + clause[1:]


def shortened(text: str, length: int = 120) -> str:
    """A text of at most so many characters."""
    return text if len(text) <= length else text[: length - 1] + "…"


def past(side: str | None) -> str:
    """Where a value lies that breaks a "max" or a "min"."""
    return "over" if side == "max" else "under"


def breach_bound(excess: float, *, side: str | None, limit: float | None) -> str:
    """What a breach proves of the quantile: "at least 290", or for a line "at least 5 over its limit"."""
    if limit is None:
        return f"at least {at_least(excess)} {past(side)} its limit"
    if side == "max":
        return f"at least {at_least(limit + excess, limit)}"
    return f"at most {at_most(limit - excess, limit)}"


def both_ways(x: str | None, *, larger: str | None) -> str:
    """For the change "both", whose stretch and size are those of the larger move: "up", "down", or None if unknown."""
    return f"up at some {x} and down at others; the larger move is {larger or ''}".rstrip()


def change_size(effect: float) -> str:
    """How far a quantile is proven to have moved."""
    return "without bound" if math.isinf(effect) else f"by at least {at_least(effect)}"


def usable(x: str | None, y: str) -> str:
    """What a missing row lacks, such as "a usable size or latency"."""
    return f"a usable {x} or {y}" if x else f"a usable {y}"


def missing_of_check(share: float, *, among: int, allowed: float, lacking: str) -> str:
    """Such as "3.5% of 4,138 rows lack a usable y". The share has the digits that tell it from `allowed`."""
    return f"{exact_percent(share, beside=allowed)} of {counted(among, 'row')} lack {lacking}"


def missing_of_change(share: float, *, in_baseline: float, lacking: str) -> str:
    """Such as "7% of the rows lack a usable y, against 1% in the baseline"."""
    now, then = exact_percent(share, beside=in_baseline), exact_percent(in_baseline, beside=share)
    return f"{now} of the rows lack {lacking}, against {then} in the baseline"
