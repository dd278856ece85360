"""Values, objectives and runs in a few words, the same in the terminal, the plots and the report."""

import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Ints
from qband_dist.arrow_types import kind
from qband_dist.errors import printable
from qband_dist.results.records import Record
from qband_dist.tables import keys as key_tools
from qband_dist.tables.text import exact_texts
from qband_dist.wording import counted, number, proven_bound, quantile

_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)")


def texts(values: Any, exact: bool = False, null: str = "null") -> list[str]:
    """Values as text that is safe to print. `exact` keeps every digit, so that a key can be typed again."""
    if kind(values.type) == "float" and not exact:
        return [null if value is None else number(value) for value in values.to_pylist()]
    return [null if text is None else printable(text) or '""' for text in exact_texts(values)]


def natural_codes(key: pa.Array) -> Ints:
    """Each value's place among the distinct ones. Numbers sort as numbers, also in a text: "2x" before "10x"."""
    codes, count = key_tools.number([key], len(key))
    if kind(key.type) != "text":
        return codes
    order = list(map(_natural_order, key_tools.distinct([key], codes, count)[0].to_pylist()))
    places = np.empty(count, np.int64)
    places[sorted(range(count), key=order.__getitem__)] = np.arange(count)
    return places[codes]


def _natural_order(text: str | None) -> tuple[int, Any]:
    """Plain numbers, then other texts, then null."""
    if text is None:
        return 2, None
    if _NUMBER.fullmatch(text):
        return 0, float(text)
    parts = enumerate(_DIGITS.split(text.casefold()))
    return 1, [float(part) if place % 2 else part for place, part in parts]


def at_least(bound: float, limit: float | None = None) -> str:
    """A lower bound in a few digits that still hold, and that tell it from the limit."""
    return proven_bound(bound, ROUND_FLOOR, limit)


def at_most(bound: float, limit: float | None = None) -> str:
    """Likewise an upper bound."""
    return proven_bound(bound, ROUND_CEILING, limit)


def interval(lower: float, upper: float) -> str:
    """What two bounds say of a quantile, such as "between 3 and 5" or "at least 3"."""
    if lower == upper:
        return number(lower, 12) if np.isfinite(lower) else "infinite"
    if lower == -np.inf:
        return "unbounded" if upper == np.inf else f"at most {at_most(upper)}"
    return (
        f"at least {at_least(lower)}"
        if upper == np.inf
        else f"between {at_least(lower)} and {at_most(upper)}"
    )


def confidence(alpha: float) -> str:
    """1 − α as a percentage, rounded down."""
    missed = Context(prec=3, rounding=ROUND_CEILING).plus(Decimal(f"{alpha:.12g}"))
    return f"{(100 - 100 * missed).normalize():f}%"


def promise(alpha: float | None) -> str:
    return "no promised confidence" if alpha is None else f"{confidence(alpha)} confidence"


def band_label(alpha: float | None, has_x: bool) -> str:
    name = "band" if has_x else "interval"
    return name if alpha is None else f"{confidence(alpha)} {name}"


def objective(name: str, record: Record) -> str:
    """What the check with this `check_name` asks for."""
    check = record.settings.check_named(name)
    if check is None:
        return ""
    text = f"{quantile(record.settings.gamma_of(check))} of {record.y} "
    bound = "at least" if check.max is None else "at most"
    if check.limit is None:
        own = ""
    elif isinstance(check.limit, list):
        points = [f"({x}, {number(y)})" for x, y in check.limit]
        shown = points if len(points) <= 5 else [*points[:3], "…", points[-1]]
        own = f"{bound} the line through {', '.join(shown)}"
    else:
        own = f"{bound} {number(check.limit, 12)}"
    text += ", or else ".join(filter(None, ("within each segment's own limit" * bool(check.limits), own)))
    if record.x and check.scope == "overall":
        text += ", over all rows together"
        text += " with {} {} to {}".format(record.x, *check.x_range) if check.x_range else ""
    elif record.x:
        text += f", at every {record.x}" + (" from {} to {}".format(*check.x_range) if check.x_range else "")
    if check.min is not None and (gamma := record.settings.gamma_of(check)) > 0.5:
        text += f", so {number(100 * gamma)}% of the rows may be under that"
    if check.where:
        text += "; for " + ", ".join(
            f"{key}={' or '.join(map(str, values))}" for key, values in check.where.items()
        )
    return printable(text)


def run_name(record: Record) -> str:
    keys = ", ".join(f"{key}={value}" for key, value in record.summary.partition.items())
    return printable(f"{record.summary.job}, {record.date}" + (f" ({keys})" if keys else ""))


def scope(record: Record, alpha: float | None = None) -> str:
    """What a run looked at, and what it promises. `alpha` is each band's, for a record that does not note it."""
    band, summary = record.settings.band, record.summary
    held = "no promised confidence, since kappa was given"
    if band.has_guarantee:
        each = "band" if record.x else "interval"
        alpha = alpha or summary.alpha or (band.alpha if band.simultaneous == "band" else None)
        whole = {"band": None, "group": "each segment", "job": "all together"}[band.simultaneous]
        parts = [f"{promise(alpha)} for each {each}"] if alpha else []
        parts += [f"{promise(band.alpha)} for {whole}"] if whole else []
        units = f"blocks of {record.settings.input.block}" if band.independent == "blocks" else "rows"
        shape = "" if band.shape == "monotone" else f" and {band.shape}"
        curve = f" and each curve is {band.direction}{shape}" if record.x else ""
        held = f"{' and '.join(parts)}, if {units} are independent{curve}"
    against = f" against {record.x}" if record.x else ""
    size = f"{counted(summary.groups, 'segment')}, {counted(summary.rows, 'row')}"
    return printable(f"{record.y}{against}: {size}; {held}.")


def baseline_name(record: Record) -> str:
    if record.settings.compares_rows:
        return "the baseline rows"
    return f"the run of {record.baseline.date}" if record.baseline else "the baseline"


def baseline_filters(record: Record) -> str:
    """Which rows are the baseline, if filters choose them."""
    alternatives = record.settings.baseline.filters if record.settings.baseline else []
    terms = (" and ".join(" ".join(map(str, term)) for term in terms) for terms in alternatives)
    return printable(", or ".join(terms))
