"""An alert in words that can be acted on by themselves. They claim no more than is proven."""

import math
import textwrap
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR

from qband_dist.monitor.rules import budget
from qband_dist.results.alerts import Entry
from qband_dist.wording import counted, exact_percent, group_name, number, proven_bound, quantile

_NAME_LENGTH = 120
_BLINDNESS = {
    "crossed": "no monotone curve fits its rows",
    "too-large": "it is too large for a band",
    "too-many-dropped": "too many of its rows are missing",
    "dependent": "its rows are clearly not independent in the way that the job assumes",
    "over-before-cap": "too many of its rows are past the limit before max_block_rows thins them",
    "no-rows": "it has no usable row",
}


@dataclass(frozen=True, kw_only=True)
class Speaker:
    """Puts the alerts of one job into words."""

    x: str | None
    y: str
    compares_rows: bool  # whether its baseline is other rows of the input

    def sentence(self, entry: Entry) -> str:
        """Such as "model=a: p95 is at least 290, limit 90; 53% of 3,476 rows are over; since 2026-03-02"."""
        is_new = entry.alert_state == "new"
        clauses = [self._news(entry) if is_new else self._resolution(entry)]
        if entry.alert == "breach" and entry.share_beyond is not None and entry.rows_judged:
            share = exact_percent(entry.share_beyond, beside=budget(entry.gamma, entry.side or "max"))
            clauses.append(f"{share} of {counted(entry.rows_judged, 'row')} are {_past(entry)}")
        if entry.alert != "missing-rows" and (entry.rows_missing or entry.baseline_rows_missing):
            clauses.append(self._missing(entry))
        if is_new and entry.in_doubt and entry.alert in ("breach", "up", "down"):
            clauses.append(
                "the proof is in doubt, since rows that the job takes to be independent are clearly alike"
            )
        if entry.since:
            clauses.append(f"since {entry.since}" if is_new else f"it began on {entry.since}")
        name = group_name(entry.group)
        return (
            f"{name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + '…'}: {'; '.join(clauses)}"
        )

    def context(self, entry: Entry) -> str:
        """The check and the stretch of x, in brackets."""
        parts = (
            [textwrap.shorten(entry.check_name, _NAME_LENGTH, placeholder="…")] if entry.check_name else []
        )
        if (
            entry.x_from is not None
            and entry.verdict in ("breach", "pass", None)
            and entry.alert != "missing-rows"
        ):
            first, last = (
                number(end) if isinstance(end, float) else end for end in (entry.x_from, entry.x_to)
            )
            holds_on_all = entry.verdict == "pass" or entry.scope == "overall" or first == last
            parts.append(f"{'' if holds_on_all else 'somewhere in '}{self.x} {first} to {last}")
        return f"({'; '.join(parts)})" if parts else ""

    def _news(self, entry: Entry) -> str:
        level = quantile(entry.gamma)
        if entry.alert == "no-data":
            return "no usable row"
        if entry.alert == "missing-rows":
            return (
                self._missing(entry)
                if entry.missing_share
                else "too many rows were missing, and too few show that it is over"
            )
        if entry.alert == "blind":
            return f"{level} can no longer be judged: {_BLINDNESS.get(entry.reason or '', 'its rows prove nothing')}"
        return _breach(entry) if entry.alert == "breach" else self._change(entry)

    def _missing(self, entry: Entry) -> str:
        lack = f"lack a usable {self.x} or {self.y}" if self.x else f"lack a usable {self.y}"
        share, before = entry.missing_share or 0, entry.baseline_missing_share
        if before is not None:
            now, then = exact_percent(share, beside=before), exact_percent(before, beside=share)
            return f"{now} of the rows {lack}, against {then} in the baseline"
        shown = exact_percent(share, beside=budget(entry.gamma, entry.side or "max"))
        return f"{shown} of {counted(entry.missing_among or 0, 'row')} {lack}"

    def _change(self, entry: Entry) -> str:
        way = "up in places and down in others" if entry.change == "both" else entry.alert
        text = f"{quantile(entry.gamma)} is {way}"
        if math.isinf(float(entry.effect or 0)):
            text += " without bound"
        elif entry.effect:
            text += f" by at least {proven_bound(float(entry.effect), ROUND_FLOOR)}"
            if self.compares_rows:
                text += " if all rows moved alike"
        return text if entry.shift is None else f"{text}, estimated change {number(float(entry.shift), 4)}"

    def _resolution(self, entry: Entry) -> str:
        level = quantile(entry.gamma)
        if entry.verdict is None and entry.change is None:
            return "no longer watched, since the segment or its check has gone"
        but = ", and is in breach" if entry.verdict == "breach" else ""
        if entry.alert == "no-data":
            return f"it has rows again{but}"
        if entry.alert == "missing-rows":
            return f"it has few enough missing rows again{but}"
        if entry.alert == "blind":
            return (
                f"{level} can be judged again{but}"
                if entry.verdict in ("pass", "breach")
                else "no longer open"
            )
        if entry.verdict != "pass":
            return f"the breach of {level} is no longer open"
        limit = "" if entry.limit is None else f" of {number(entry.limit, 12)}"
        return f"{level} is within its limit{limit}" + (f", on part of its {self.x}" if entry.partial else "")


def _past(entry: Entry) -> str:
    return "over" if entry.side == "max" else "under"


def _breach(entry: Entry) -> str:
    level = quantile(entry.gamma)
    if entry.excess is None:
        return f"{level} broke its limit, and is not proven to be back within it"
    if math.isinf(float(entry.excess)):
        cause = "too many rows are time-outs" if entry.side == "max" else "too many rows are minus infinity"
        return f"{level} is beyond any limit, since {cause}"
    if entry.limit is None:
        return (
            f"{level} is at least {proven_bound(float(entry.excess), ROUND_FLOOR)} {_past(entry)} its limit"
        )
    if entry.side == "max":
        bound = f"at least {proven_bound(entry.limit + float(entry.excess), ROUND_FLOOR, entry.limit)}"
    else:
        bound = f"at most {proven_bound(entry.limit - float(entry.excess), ROUND_CEILING, entry.limit)}"
    return f"{level} is {bound}, limit {number(entry.limit, 12)}"
