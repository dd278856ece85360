"""Values and findings in a few words, the same in the terminal, the plots and the report."""

from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import printable
from qband_dist.lake.records import Record
from qband_dist.values import NANOSECONDS, kind, whole

_NOTES = {
    "band-spans-limit": "limit inside band",
    "no-bound": "no bound on part of the range",
    "too-many-dropped": "too many rows dropped",
    **dict.fromkeys(("unbounded", "no-upper", "no-lower"), "too few rows with a finite y"),
    "outside-limit": "no x under the limit's line",
    "crossed": "no monotone curve fits",
    "too-large": "too large for a band",
    "no-rows": "no usable row",
    "no-data": "no usable row",
    "empty": "no usable row",
    "shape-rejected": "no curve of that shape fits",
}


def number(value: float, digits: int = 6) -> str:
    """Rounded, but never before the point."""
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    digits = max(digits, len(str(int(abs(value)))))
    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def texts(values: Any, exact: bool = False, null: str = "null") -> list[str]:
    """Safe to print. `exact` keeps every digit, so that a key can be typed again."""
    values = whole(values)
    if kind(values.type) == "duration":
        unit = Decimal(NANOSECONDS[values.type.unit]).scaleb(-9)
        counts = values.cast(pa.int64()).to_pylist()
        return [null if count is None else f"{(count * unit).normalize():f}s" for count in counts]
    return [null if value is None else _text(value, exact) for value in values.to_pylist()]


def _text(value: Any, exact: bool) -> str:
    if isinstance(value, float) and not exact:
        return number(value)
    if isinstance(value, bool):
        return str(value).lower()
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return (text if text.isprintable() else printable(text)) or '""'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def counts(tally: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in tally.items())


def reasons(rows: pa.Table) -> str:
    """Why the undecided among these checks are so."""
    causes = rows.filter(pc.field("status") == "undecided")["reason"].drop_null().to_pylist()
    found = {_NOTES.get(cause, cause): count for cause, count in Counter(causes).most_common()}
    return f"Undecided: {counts(found)}" if found else ""


def quantile(gamma: float) -> str:
    return f"p{100 * gamma:.10g}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def stretches(rows: pa.Table) -> list[str]:
    ends = zip(texts(rows["x_from"], null=""), texts(rows["x_to"], null=""), strict=True)
    return [first if last in ("", first) else f"{first} to {last}" for first, last in ends]


def notes(rows: pa.Table) -> list[str]:
    """Why each finding has its status, or how large it is."""
    used = ("table", "status", "reason", "alert_state", "rows_covered", "effect", "rows_needed")
    return [_note(row) for row in rows.select([*used, "n_rows", "n_dropped"]).to_pylist()]


def _note(row: Mapping[str, Any]) -> str:
    status, cause, state = row["status"], row["reason"] or row["status"], row["alert_state"]
    if status in ("breach", "pass"):
        detail = f"{_share(row['rows_covered'])} of rows"
    elif row["effect"] is not None:
        detail = f"by at least {number(row['effect'], 4)}"
    elif cause == "too-many-dropped":
        detail = f"{_share(row['n_dropped'] / (row['n_dropped'] + row['n_rows']))} of rows dropped"
    elif row["rows_needed"] and cause in ("no-bound", "unbounded", "no-upper", "no-lower"):
        detail = f"needs about {row['rows_needed']:,} rows"
    elif (row["table"], status) == ("changes", "undecided"):
        detail = "bands cannot be compared"
    else:
        detail = _NOTES.get(cause, "")
    if state == "ongoing" and status in ("undecided", "no-data", "pass"):
        state = "breach still open"
    return "; ".join(filter(None, (state, detail)))


def _share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def passes_in_part(row: Mapping[str, Any]) -> bool:
    """The stretch of an undecided check is where it passes, which a reader must not take for a breach."""
    return row["status"] == "undecided" and row["rows_covered"] is not None


def gamma_of(check: Mapping[str, Any], record: Record) -> float:
    return float(check["gamma"] or record.settings["band"]["gammas"][0])


def limit_of(check: Mapping[str, Any]) -> Any:
    return check["min"] if check["max"] is None else check["max"]


def objective(check: Mapping[str, Any], record: Record) -> str:
    limit = limit_of(check)
    text = (
        f"{quantile(gamma_of(check, record))} of {record.y} at {'least' if check['max'] is None else 'most'} "
    )
    if isinstance(limit, list):
        points = [f"({x}, {number(y)})" for x, y in limit]
        text += (
            f"the line through {', '.join(points if len(points) <= 5 else [*points[:3], '…', points[-1]])}"
        )
    else:
        text += number(limit)
    if check["x_range"]:
        text += f", for {record.x} {check['x_range'][0]} to {check['x_range'][1]}"
    return printable(text)


def run_name(record: Record) -> str:
    keys = ", ".join(f"{key}={value}" for key, value in record.partition.items())
    return printable(f"{record.job}, {record.date}" + (f" ({keys})" if keys else ""))


def scope(record: Record) -> str:
    band, summary = record.settings["band"], record.summary
    promise = "no promised confidence, since kappa was given"
    if isinstance(band["kappa"], str):
        held = {"band": "each band", "group": "each group", "job": "all bands together"}[band["simultaneous"]]
        promise = f"{confidence(band['alpha'])} confidence for {held}"
    return printable(
        f"{record.y} against {record.x}: {counted(summary['groups'], 'group')}, "
        f"{counted(summary['rows'], 'row')}, {promise}."
    )


def baseline_name(record: Record) -> str:
    return f"the run of {record.baseline['date']}" if record.baseline else "no baseline"
