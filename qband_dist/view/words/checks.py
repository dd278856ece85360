"""A check's finding in words: the verdict, its rows, and what would decide it."""

import numpy as np

from qband_dist.monitor.rules import budget
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow
from qband_dist.view.words import advice
from qband_dist.view.words.base import Sentences, Words
from qband_dist.view.words.formatting import at_least, at_most, interval, texts
from qband_dist.wording import counted, exact_percent, number, percent, quantile


class CheckSentences(Sentences):
    def words(self, row: FindingRow, curve: Curve) -> Words:
        statement, remark = self._of_check(row, curve)
        if row.status == "breach":
            return Words(statement + self._rows_missing(row) + self._doubt(row), self._age(row))
        return Words(f"{statement}{self._rows_missing(row)} {self._alert(row)}".rstrip(), remark)

    def side(self, row: FindingRow) -> str:
        """Whether a check's limit is a "max" or a "min". Early results note it only in their settings."""
        check = self._findings.checks[row.check_name or ""]
        return row.side or ("min" if check and check.min is not None else "max")

    def is_overall(self, row: FindingRow) -> bool:
        """Whether a check is about all rows together, as every check of a job without x is."""
        check = self._findings.checks[row.check_name or ""]
        return not self._x or (check is not None and check.scope == "overall")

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
        # The excess holds at some x of the stretch, not on all of it.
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
            f"{level} is within {limit} only {self._stretch(row, 'for')}{self._whole_range(row, curve)}, {covered}; "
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
            if row.rows_needed:
                cure = self._no_pass_in_sight(row) or cure
            return Words(text + self._rows_beyond(row), cure)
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
            whole = "" if self._has_range(row) else self._whole_range(row, curve)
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
        """Of the reasons that more rows do not cure."""
        if reason == "too-many-dropped":
            where = ", also those outside the range, on which its band rests" if row.rows_missing == 0 else ""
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
        return self._band_obstacle(row, reason)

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
        noun = "checked row" if row.rows_judged < max(row.n_rows or 0, row.missing_among or 0) else "row"
        text = f" Of {counted(row.rows_judged, noun)}, {share} {self._past(row)} the limit"
        if not self.is_overall(row):  # the share that is allowed at each x says little about that of all rows
            return f"{text}."
        return f"{text}, where {number(100 * allowed, 12)}% may be."

    def _rows_missing(self, row: FindingRow) -> str:
        if not row.rows_missing or row.reason == "no-rows":
            return ""
        share = exact_percent(row.missing_share or 0, beside=self._allowed_share(row))
        text = f" {share} of {counted(row.missing_among or 0, 'row')} lack a usable {self._columns}"
        if row.status != "pass":
            return f"{text}."
        check = self._findings.checks[row.check_name or ""]
        if check and (row.missing_share or 0) <= check.max_dropped_fraction:
            return f"{text}, which max_dropped_fraction allows."
        return f"{text}, and count as past the limit."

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

    def _whole_range(self, row: FindingRow, curve: Curve) -> str:
        """The segment's own x, which a band that is stored at chosen x does not tell."""
        if curve.stored_x is None or not isinstance(self._record.settings.output.at, str):
            return ""
        first, last = texts(curve.stored_x.take([0, len(curve.x) - 1]))
        return "" if (first, last) == (row.x_from, row.x_to) else f" (of {first} to {last})"
