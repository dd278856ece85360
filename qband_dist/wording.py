"""Numbers, counts and groups in words: the same in alerts, summaries and views."""

import math
from collections.abc import Mapping
from decimal import Context, Decimal
from typing import Any

import numpy as np


def number(value: float, digits: int = 6) -> str:
    """Rounded to so many digits, but never before the point."""
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    digits = max(digits, len(str(int(abs(value)))))
    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def proven_bound(bound: float, rounding: str, limit: float | None = None) -> str:
    """A proven bound to four digits on its safe side, or to as many as tell it from the limit."""
    if not math.isfinite(bound):
        return "infinity" if bound > 0 else "minus infinity"
    exact = Decimal(f"{bound:.14g}")  # without the error of adding the excess to the limit
    for digits in range(max(4, exact.adjusted() + 1), 15):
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


def quantile(gamma: float) -> str:
    return f"p{100 * gamma:.10g}"


def group_name(keys: Mapping[str, Any]) -> str:
    """Such as "model=a, gpu=null"."""
    return (
        ", ".join(f"{key}={'null' if value is None else value}" for key, value in keys.items()) or "all rows"
    )
