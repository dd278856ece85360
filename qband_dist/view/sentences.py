"""Each finding as a sentence with its numbers: the same in the terminal, the plots and the report."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qband_dist.errors import printable
from qband_dist.monitor.rules import budget
from qband_dist.monitor.statuses import PROVEN
from qband_dist.stats.method import LACKING
from qband_dist.view import advice
from qband_dist.view.coordinates import coordinates
from qband_dist.view.curves import Curve, middle_x
from qband_dist.view.findings import FindingRow, Findings
from qband_dist.view.formatting import at_least, at_most, interval, texts
from qband_dist.wording import counted, exact_percent, number, percent, quantile


class Words(NamedTuple):
    statement: str  # what was found
    remark: str = ""  # what would decide it, since when it is so, or how not to misread it

    def __str__(self) -> str:
        return f"{self.statement} {self.remark}".rstrip()


class Narrator:
    """Puts the findings of one run into words. A curve without points only leaves out what it would add."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._record = findings, findings.record
        self._x, self._y = printable(self._record.x or ""), printable(self._record.y)
        self._setting = advice.Setting.of(self._record)
        self._of_blocks = self._setting.of_blocks
        self._more = f"More blocks of {self._setting.block}" if self._of_blocks else "More rows"

    def words(self, row: FindingRow, curve: Curve, baseline: Curve) -> Words:
        if row.table == "checks":
            statement, remark = self._of_check(row, curve)
            if row.status == "breach":
                return Words(statement + self._rows_missing(row) + self._doubt(row), self._age(row))
            return Words(f"{statement}{self._rows_missing(row)} {self._alert(row)}".rstrip(), remark)
        if row.table == "changes":
            statement, remark = self._of_change(row, curve, baseline)
            return Words(statement + self._missing_in_both(row) + self._doubt(row), remark)
        return self._of_band(row, curve)

    def side(self, row: FindingRow) -> str:
        """Whether a check's limit is a "max" or a "min". Early results note it only in their settings."""
        check = self._findings.checks[row.check_name or ""]
        return row.side or ("min" if check and check.min is not None else "max")

    def is_overall(self, row: FindingRow) -> bool:
        """Whether a check is about all rows together, as every check of a job without x is."""
        check = self._findings.checks[row.check_name or ""]
        return not self._x or (check is not None and check.scope == "overall")

    # Checks

    def _of_check(self, row: FindingRow, curve: Curve) -> Words:
        if row.status == "breach":
            return Words(self._breach(row) + self._rows_beyond(row))
        if row.status == "pass":
            return Words(self._pass(row, curve) + self._rows_beyond(row))
        if row.status == "no-data":
            runs = f" for {row.runs_without_data} runs" if (row.runs_without_data or 0) > 1 else ""
            return self._without_rows(row, runs)
        if row.reason in ("band-spans-limit", "no-bound", "unproven-in-range"):
            return self._too_little_evidence(row, curve)
        if row.reason == "no-rows":
            return self._without_rows(row)
        cause, cure = self._obstacle(row, row.reason)
        return Words(f"{quantile(row.gamma)} cannot be judged: {cause}.{self._rows_beyond(row)}", cure)

    def _breach(self, row: FindingRow) -> str:
        level, limit, past = quantile(row.gamma), self._limit(row), self._past(row)
        if row.excess is None:
            text = f"{level} is {past} {self._limit_name(row)}"
        elif row.excess == np.inf:
            text = f"{level} is infinite, {past} {self._limit_name(row)}"
        elif limit is None:
            text = f"{level} is at least {at_least(row.excess)} {past} its limit"
        elif self.side(row) == "max":
            text = f"{level} is at least {at_least(limit + row.excess, limit)}, over {self._limit_name(row)}"
        else:
            text = f"{level} is at most {at_most(limit - row.excess, limit)}, under {self._limit_name(row)}"
        if self.is_overall(row):
            return f"Over all rows together, {text}." if self._x else f"{text}."
        # The largest excess need not lie on the longest stretch, and rows may prove a breach only somewhere in it.
        text = text if row.excess is None else f"At its worst, {text}"
        return f"{text}; the breach shows {self._stretch(row, 'within')}."

    def _pass(self, row: FindingRow, curve: Curve) -> str:
        level, limit = quantile(row.gamma), self._limit_name(row)
        if not self._x:
            known = f"{interval(curve.lower[0], curve.upper[0])}, " if len(curve.x) else ""
            return f"{level} is {known}within {limit}."
        if self.is_overall(row):
            return f"Over all rows together, {level} is within {limit}."
        if row.rows_covered is None or row.rows_covered >= 1:
            return f"{level} is within {limit} {self._stretch(row, 'for')}."
        covered = f"where {percent(row.rows_covered)} of the rows lie"
        if self._has_range(row):
            return f"{level} is within {limit} {self._stretch(row, 'for')}, {covered}; other rows are not checked."
        return (
            f"{level} is within {limit} only {self._stretch(row, 'for')}{self._whole_range(curve)}, {covered}; "
            "nothing is proven for the rest."
        )

    def _too_little_evidence(self, row: FindingRow, curve: Curve) -> Words:
        level, limit, overall = quantile(row.gamma), self._limit_name(row), self.is_overall(row)
        lacking = ("unbounded", "no-upper" if self.side(row) == "max" else "no-lower")
        bound = "an upper" if self.side(row) == "max" else "a lower"
        if row.reason == "unproven-in-range":
            text = (
                f"The band is on one side of {limit}, but the checked rows do not prove that by themselves."
            )
            cure = self._no_pass_in_sight(row) or f"{self._more} in the checked range would decide it."
            return Words(text + self._rows_beyond(row), cure)
        if row.outcome in lacking and not (overall and self._x):
            cause, cure = advice.missing_bound(row, self._setting)
            text = f"A pass needs {bound} bound on {level}, and there is none: {cause}."
            if not self._of_blocks and row.rows_needed and (size := self._size_that_decides(row)):
                cure = (
                    size if overall else f"{size} A verdict at every {self._x} takes several times as many."
                )
            return Words(
                text + self._rows_beyond(row),
                cure if row.rows_needed is None else self._no_pass_in_sight(row) or cure,
            )
        if row.reason == "no-bound":
            text = f"A pass needs {bound} bound on {level}, and there is none"
            text += "." if overall else f" for part of the checked {self._x}."
        elif not self._x and len(curve.x):
            text = f"{level} is {interval(curve.lower[0], curve.upper[0])}, so on either side of {limit}."
        else:
            text = f"{level} may be on either side of {limit}" + ("." if overall else f" at some {self._x}.")
        if cure := self._no_pass_in_sight(row):
            return Words(text + self._rows_beyond(row), cure)
        if overall:
            cure = (
                self._size_that_decides(row)
                or f"{self._more} would decide it, unless {level} is right at the limit."
            )
            return Words(text + self._rows_beyond(row), cure)
        if row.x_from is None:
            cure = f"{self._more} would decide it, unless {level} is right at the limit."
        else:
            whole = "" if self._has_range(row) else self._whole_range(curve)
            text += f" The band is within the limit {self._stretch(row, 'for')}{whole}."
            cure = (
                f"{self._more} at the other {self._x} would decide it, or an x_range that leaves those out."
            )
        sooner = self._size_that_decides(row) or 'A check with scope = "overall" is usually decided sooner.'
        return Words(text + self._rows_beyond(row), f"{cure} {sooner}")

    def _no_pass_in_sight(self, row: FindingRow) -> str:
        """Where the judged rows are within budget, what would keep more such rows from a pass."""
        allowed = self._allowed_share(row)
        if row.share_beyond is None or row.share_beyond > allowed:
            return ""
        if (row.share_at_worst or 0) > allowed:
            share = exact_percent(row.share_at_worst or 0, beside=allowed)
            return f"More such rows would give no pass: with the missing and thinned ones, {share} are past the limit."
        return "More such rows would give no pass, since they are not independent." if row.dependent else ""

    def _size_that_decides(self, row: FindingRow) -> str:
        """How many rows a check over all rows together would take, which is a plain binomial test."""
        alpha = self._findings.alpha
        if self._of_blocks or alpha is None or row.share_beyond is None or not row.rows_judged:
            return ""
        allowed = self._allowed_share(row)
        share = (
            row.share_beyond if row.share_beyond > allowed else max(row.share_beyond, row.share_at_worst or 0)
        )
        size = advice.rows_to_decide(share, allowed, alpha)
        verdict = "a breach" if row.share_beyond > allowed else "a pass"
        if size is None or (self.is_overall(row) and size <= row.rows_judged):
            return ""
        if self.is_overall(row):
            return f"If that share holds, about {size:,} rows would prove {verdict}."
        if size <= row.rows_judged:
            return f'With scope = "overall", these rows would probably prove {verdict}.'
        return f'With scope = "overall", about {size:,} such rows would prove {verdict}.'

    def _obstacle(self, row: FindingRow, reason: str | None) -> advice.Obstacle:
        """Of the reasons and outcomes that more rows do not cure."""
        if reason == "crossed":
            return advice.crossed_band(row, self._record)
        if reason == "too-many-dropped":
            where = "" if row.rows_missing else ", also those outside the range, on which its band rests"
            return advice.Obstacle(
                f"rows without a usable {self._columns} count as past the limit{where}",
                "Find out why they are missing. If that is harmless, max_dropped_fraction leaves them out.",
            )
        if reason == "over-before-cap":
            share = exact_percent(row.share_at_worst or 0, beside=self._allowed_share(row))
            return advice.Obstacle(
                f"the rows that max_block_rows keeps would pass, but {share} of all are missing or past the limit",
                f"Look at the largest blocks of {self._setting.block}.",
            )
        if reason == "dependent":
            return advice.Obstacle(
                "it would pass, but rows that the job takes to be independent are clearly alike",
                advice.dependence(self._setting),
            )
        if reason == "no-limit":
            return advice.Obstacle(
                "the table of limits does not list this segment",
                "List it, or give the check a max or min of its own.",
            )
        if reason == "outside-limit":
            return advice.Obstacle(
                f"no usable row has a {self._x} at which the limit applies",
                "Extend the limit's line or the x_range.",
            )
        return advice.Obstacle(
            f"its {counted(row.n_rows or 0, 'row')} are too many for one band",
            "The run's notes say what it needs; or split the segment with a further key.",
        )

    def _age(self, breach: FindingRow) -> str:
        if breach.alert_state == "new":
            return "New in this run."
        return f"Open since {breach.breach_since}." if breach.breach_since else "Open since an earlier run."

    def _alert(self, row: FindingRow) -> str:
        """Of a check that is no proven breach."""
        began = row.breach_since
        if row.state == "still open":
            text = f"The breach {f'of {began}' if began else 'of an earlier run'} is still open"
            if row.status == "pass" and row.breach_from:
                return f"{text}, since this pass does not cover its start at {self._x} {row.breach_from}."
            return f"{text}, until a pass closes it."
        if row.state == "missing-rows":
            return f"Too many have been missing since {row.missing_since}."
        if row.state == "blind":
            return f"It could be judged before {row.blind_since}."
        return "That resolves its alert." if row.alert_state == "resolved" else ""

    def _rows_beyond(self, row: FindingRow) -> str:
        if row.share_beyond is None or not row.rows_judged:
            return ""
        allowed = self._allowed_share(row)
        share = (
            "none is" if row.share_beyond == 0 else f"{exact_percent(row.share_beyond, beside=allowed)} are"
        )
        noun = "checked row" if row.rows_judged < (row.n_rows or 0) else "row"
        text = f" Of {counted(row.rows_judged, noun)}, {share} {self._past(row)} the limit"
        if not self.is_overall(row):  # the share that is allowed at each x says little about that of all rows
            return f"{text}."
        return f"{text}, where {number(100 * allowed, 12)}% may be."

    def _rows_missing(self, row: FindingRow) -> str:
        if not row.rows_missing or row.reason == "no-rows":
            return ""
        share = exact_percent(row.missing_share or 0, beside=self._allowed_share(row))
        return f" {share} of {counted(row.missing_among or 0, 'row')} lack a usable {self._columns}."

    def _allowed_share(self, row: FindingRow) -> float:
        return budget(row.gamma, self.side(row))

    def _has_range(self, row: FindingRow) -> bool:
        check = self._findings.checks[row.check_name or ""]
        return check is not None and check.x_range is not None

    def _past(self, row: FindingRow) -> str:
        return "over" if self.side(row) == "max" else "under"

    def _limit(self, row: FindingRow) -> float | None:
        """The group's limit, unless that is a line."""
        check = self._findings.checks[row.check_name or ""]
        own = check.limit if check and not isinstance(check.limit, list) else None
        return own if row.limit is None else row.limit

    def _limit_name(self, row: FindingRow) -> str:
        limit = self._limit(row)
        return "its limit" if limit is None else f"the limit of {number(limit, 12)}"

    # Changes

    def _of_change(self, row: FindingRow, curve: Curve, baseline: Curve) -> Words:
        level = quantile(row.gamma)
        estimate = ""
        if row.shift is not None:
            estimate = f"; the estimated change is {'+' * (row.shift > 0)}{number(row.shift, 4)}"
        if row.status == "none":
            margin = self._record.settings.baseline and self._record.settings.baseline.min_effect
            size = f" of more than {margin if isinstance(margin, str) else number(margin)}" if margin else ""
            return Words(
                f"No change{size} in {level} is proven{estimate}.", "That does not prove it unchanged."
            )
        if row.status == "no-baseline":
            return Words(f"The baseline has no rows of this segment, so {level} is not compared.")
        if row.status == "no-data":
            return self._without_rows(row)
        if row.status == "undecided":
            cause, cure = self._why_not_compared(row, baseline)
            estimate = "" if row.reason == "missing-rows" else estimate
            return Words(f"{level} cannot be compared with the baseline: {cause}{estimate}.", cure)
        way = "up in places and down in others" if row.status == "both" else row.status
        text = f"{level} is {way}" + ("" if row.x_from is None else f" {self._stretch(row, 'within')},")
        if row.effect:
            text += f" by at least {at_least(row.effect)}" + " where it moved most" * bool(self._x)
            if self._record.settings.compares_rows:
                text += ", if all rows there moved alike" if self._x else " if all rows moved alike"
        return Words(
            text.removesuffix(",") + estimate + "." + " That is an improvement." * (row.state == "better")
        )

    def _missing_in_both(self, row: FindingRow) -> str:
        now, before = row.missing_share or 0, row.baseline_missing_share or 0
        if not (now or before):
            return ""
        text = (
            f" {exact_percent(now, beside=before)} of the rows lack a usable {self._columns}, against "
            f"{exact_percent(before, beside=now)} in the baseline"
        )
        return f"{text}: a proven rise." if row.missing_rose else f"{text}."

    def _why_not_compared(self, row: FindingRow, baseline: Curve) -> advice.Obstacle:
        settings = self._record.settings
        if row.reason == "missing-rows":
            return advice.Obstacle(
                "the usable rows have changed, but the missing rows could account for that",
                "Find out why they are missing.",
            )
        if row.reason == "no-common-x":
            return advice.Obstacle(
                f"their ranges of {self._x} do not meet", "Compare rows that are alike in that."
            )
        if row.reason == "infinite" or (
            row.outcome in LACKING and advice.lacks_for_infinite_y(row, self._setting)
        ):
            return advice.Obstacle(
                f"too many rows have an infinite {self._y}",
                "A level with fewer of those past it can be compared.",
            )
        if row.reason == "too-large" != row.outcome:
            return advice.Obstacle(
                "the baseline has too many rows for a band", "Split the segment with a further key."
            )
        if settings.baseline and settings.baseline.filters and row.outcome != "too-large":
            unit = printable(settings.baseline.unit or settings.input.block or "row")
            units = "rows" if unit == "row" else f"values of {unit}"
            sizes = (
                "the"
                if row.current_units is None
                else f"{row.current_units:,} against {row.baseline_units:,}"
            )
            return advice.Obstacle(
                f"{sizes} {units} are too few to prove any change", f"It takes more {units} on each side."
            )
        if row.outcome in ("crossed", "too-large"):
            return self._obstacle(row, row.outcome)
        if baseline.crossed:
            return advice.Obstacle("the baseline's band is crossed", "This run's band is not affected.")
        where = f", at each {self._x} that they share" if self._x else ""
        return advice.Obstacle(
            f"one of the two lacks the bounds for that{where}", f"{self._more} in both would give them."
        )

    # Bands

    def _of_band(self, row: FindingRow, curve: Curve) -> Words:
        level = quantile(row.gamma)
        if row.status == "empty":
            return self._without_rows(row)
        if row.status in ("crossed", "too-large"):
            cause, cure = self._obstacle(row, row.status)
            return Words(f"{level} has no sound band: {cause}.", cure)
        known = self._bounds(level, curve) if row.status != "unbounded" else ""
        if row.status in LACKING:
            cause, cure = advice.missing_bound(row, self._setting)
            bound = {"unbounded": "bound", "no-upper": "upper bound", "no-lower": "lower bound"}[row.status]
            return Words(f"{level} has no {bound}: {cause}. {known}".rstrip(), cure)
        if row.status == "shape-rejected":
            shape = self._record.settings.band.shape
            return Words(f"No {shape} curve fits, so the band is only monotone. {known}".rstrip())
        return Words(known or f"{level} is bounded on both sides.")

    def _bounds(self, level: str, curve: Curve) -> str:
        """The band at the x that all segments share, or at its own middle if it has no rows around that."""
        if curve.stored_x is None:
            return ""
        if not self._x:
            bounds, estimate = interval(curve.lower[0], curve.upper[0]), number(curve.estimate[0], 4)
            return f"{level} is {bounds}; the estimate is {estimate}."
        x, shown = self._common_x
        if not curve.x[0] <= x[0] <= curve.x[-1]:
            middle = len(curve.x) // 2
            x, shown = curve.x[middle : middle + 1], texts(curve.stored_x[middle : middle + 1])[0]
        lower, upper = curve.steps.at(x)
        return f"At {self._x} {shown}, {level} is {interval(lower[0], upper[0])}."

    @cached_property
    def _common_x(self) -> tuple[np.ndarray, str]:
        x = middle_x(self._findings.published)
        return (
            (np.array([np.nan]), "")
            if x is None
            else (coordinates(x.to_numpy(zero_copy_only=False)), texts(x)[0])
        )

    # Parts of any sentence

    @property
    def _columns(self) -> str:
        return f"{self._x} or {self._y}" if self._x else self._y

    def _doubt(self, row: FindingRow) -> str:
        if not row.in_doubt or row.status not in ("breach", *PROVEN):
            return ""
        return " The proof is in doubt, since rows that the job takes to be independent are clearly alike."

    def _without_rows(self, row: FindingRow, how_long: str = "") -> Words:
        if row.n_dropped:
            return Words(
                f"No usable row{how_long}: all {row.n_dropped:,} lack a usable {self._columns}.",
                "Find out why they are missing.",
            )
        return Words(
            f"The segment has had no rows{how_long}." if how_long else "The segment has no rows in this run."
        )

    def _stretch(self, row: FindingRow, preposition: str) -> str:
        if row.x_to in (None, row.x_from):
            return f"at {self._x} {row.x_from}"
        return f"{preposition} {self._x} {row.x_from} to {row.x_to}"

    def _whole_range(self, curve: Curve) -> str:
        """The segment's own x, which a band that is stored at chosen x does not tell."""
        if curve.stored_x is None or not isinstance(self._record.settings.output.at, str):
            return ""
        first, last = texts(curve.stored_x.take([0, len(curve.x) - 1]))
        return f" (of {first} to {last})"
