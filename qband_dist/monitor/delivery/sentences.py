"""An alert in words that can be acted on by themselves. They claim no more than is proven."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from qband_dist import wording
from qband_dist.monitor.rules import budget
from qband_dist.results.alerts import Entry
from qband_dist.wording import counted, exact_percent, group_name, number, quantile, shortened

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
    period: timedelta | None  # None without a window

    def sentence(self, entry: Entry) -> str:
        """Such as "model=a: p95 is at least 290, limit 90; 53% of 3,476 rows are over; since 2026-03-02"."""
        is_new = entry.alert_state == "new"
        clauses = [self._news(entry) if is_new else self._resolution(entry)]
        if not is_new and entry.resolved_as and entry.resolved_rows:
            clauses.append(self._resolving_rows(entry))
        else:
            clauses += self._rows(entry)
        if entry.worse:
            clauses.append("this is clearly worse than what was told")
        if is_new and entry.in_doubt and entry.alert in ("breach", "up", "down"):
            clauses.append(f"the proof is in doubt, since {wording.WHY_IN_DOUBT}")
        if entry.since:
            clauses.append(f"since {entry.since}" if is_new else f"it began on {entry.since}")
        return f"{shortened(group_name(entry.group))}: {'; '.join(clauses)}"

    def in_full(self, entry: Entry) -> str:
        """The sentence, with its check and its stretch of x."""
        return f"{self.sentence(entry)} {self._context(entry)}".rstrip()

    def _context(self, entry: Entry) -> str:
        """The check and the stretch of x, in brackets."""
        parts = []
        if entry.check_name:
            parts.append(shortened(entry.check_name))
        is_about_x = entry.verdict in ("breach", "pass", None) and entry.alert != "missing-rows"
        if is_about_x and entry.resolved_as in (None, "passed") and entry.x_from is not None:
            first, last = (
                number(end) if isinstance(end, float) else end for end in (entry.x_from, entry.x_to)
            )
            stretch = f"{self.x} {first} to {last}"
            holds_on_all = entry.verdict == "pass" or entry.scope == "overall" or first == last
            stretch = stretch if holds_on_all else f"somewhere in {stretch}"
            parts.append(f"the larger move: {stretch}" if entry.change == "both" else stretch)
        return f"({'; '.join(parts)})" if parts else ""

    def _rows(self, entry: Entry) -> Iterator[str]:
        if entry.alert == "breach" and entry.share_beyond is not None and entry.rows_judged:
            share = exact_percent(entry.share_beyond, beside=_allowed_share(entry))
            rows = counted(entry.rows_judged, "row")
            yield f"{share} of {rows} are {wording.past(entry.side)}{self._in_window(entry.window_periods)}"
        if entry.alert != "missing-rows" and (entry.rows_missing or entry.baseline_rows_missing):
            yield self._missing(entry)

    def _resolving_rows(self, entry: Entry) -> str:
        """Those by which an alert has recovered or faded. Missing rows count as past the limit."""
        rows = entry.resolved_rows or 1
        share = exact_percent((entry.resolved_beyond or 0) / rows, beside=_allowed_share(entry))
        what = f"{wording.past(entry.side)} or missing" if entry.rows_missing else wording.past(entry.side)
        if entry.alert == "missing-rows":
            what = "missing"
        return f"{share} of {counted(rows, 'row')} are {what}{self._in_window(entry.resolved_periods)}"

    def _in_window(self, periods: int | None) -> str:
        return f" {wording.in_the_last(periods * self.period)}" if periods and self.period else ""

    def _news(self, entry: Entry) -> str:
        if entry.alert == "no-data":
            return f"no usable row{self._in_window(1)}"
        if entry.alert == "missing-rows" and entry.missing_share:
            return self._missing(entry)
        if entry.alert == "missing-rows":
            return "too many rows were missing, and too few show that it is over"
        if entry.alert == "blind":
            cause = _BLINDNESS.get(entry.reason or "", "its rows prove nothing")
            return f"{quantile(entry.gamma)} can no longer be judged: {cause}"
        return _breach(entry) if entry.alert == "breach" else self._change(entry)

    def _missing(self, entry: Entry) -> str:
        share, lacking = entry.missing_share or 0, wording.usable(self.x, self.y)
        if entry.baseline_missing_share is not None:
            return wording.missing_of_change(share, in_baseline=entry.baseline_missing_share, lacking=lacking)
        return wording.missing_of_check(
            share, among=entry.missing_among or 0, allowed=_allowed_share(entry), lacking=lacking
        ) + self._in_window(entry.missing_periods)

    def _change(self, entry: Entry) -> str:
        text = f"{quantile(entry.gamma)} is {entry.change or entry.alert}"
        if entry.change == "both":
            # Against a stored run, `shift` is of all x, and does not tell which move is the larger.
            way = ("up" if float(entry.shift) > 0 else "down") if self.compares_rows and entry.shift else None
            text = f"{quantile(entry.gamma)} is {wording.both_ways(self.x, larger=way)}"
        if effect := float(entry.effect or 0):
            text += f" {wording.change_size(effect)}"
            if self.compares_rows and math.isfinite(effect):
                text += " if all rows moved alike"
        if entry.shift is not None:
            text += f", estimated change {number(float(entry.shift), 4)}"
        return text

    def _resolution(self, entry: Entry) -> str:
        level = quantile(entry.gamma)
        if entry.verdict is None and entry.change is None:
            return "no longer watched, since the segment or its check has gone"
        but = ", and is in breach" if entry.verdict == "breach" and entry.breach_open is not False else ""
        if entry.alert == "no-data":
            return f"it has rows again{but}"
        if entry.alert == "missing-rows":
            return f"it has few enough missing rows again{but}"
        if entry.alert in ("up", "down"):
            return f"{level} is no longer proven to be {entry.alert}"
        if entry.alert == "blind" and entry.verdict in ("pass", "breach"):
            return f"{level} can be judged again{but}"
        if entry.alert == "blind":
            return "no longer open"
        if entry.resolved_as == "recovered":
            return f"{level} has recovered, since its rows are within budget and clearly better than was told"
        if entry.resolved_as == "faded":
            return f"the breach of {level} has faded, since nothing proves it and its rows are within budget"
        if entry.verdict != "pass":
            return f"the breach of {level} is no longer open"
        text = f"{level} is within its limit"
        if entry.limit is not None:
            text += f" of {number(entry.limit, 12)}"
        if entry.partial:
            text += f", on part of its {self.x}"
        return text


def _allowed_share(entry: Entry) -> float:
    """The share of rows that may be past a check's limit. A change has no limit."""
    return budget(entry.gamma, entry.side) if entry.side else 0


def _breach(entry: Entry) -> str:
    level = quantile(entry.gamma)
    if entry.excess is None:
        return f"{level} broke its limit, and its rows have not recovered"
    if math.isinf(float(entry.excess)):
        cause = "too many rows are time-outs" if entry.side == "max" else "too many rows are minus infinity"
        return f"{level} is beyond any limit, since {cause}"
    text = f"{level} is {wording.breach_bound(float(entry.excess), side=entry.side, limit=entry.limit)}"
    return text if entry.limit is None else f"{text}, limit {number(entry.limit, 12)}"
