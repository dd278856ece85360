"""A check's finding in words: the verdict, its rows, and what would decide it."""

import numpy as np

from qband_dist import wording
from qband_dist.monitor.rules import budget
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow
from qband_dist.view.model.values import texts
from qband_dist.view.words import advice
from qband_dist.view.words.base import Sentences, Words, joined
from qband_dist.view.words.formatting import interval
from qband_dist.wording import counted, exact_percent, number, percent, quantile


class CheckSentences(Sentences):
    def words(self, row: FindingRow, curve: Curve) -> Words:
        if row.status == "breach":
            return self._of_breach(row)
        statement, remark = self._without_breach(row, curve)
        alerts = self._alerts(row) or ("That resolves its alert." if row.alert_state == "resolved" else "")
        return Words(joined(statement, self._rows_missing(row), alerts), remark)

    def _of_breach(self, row: FindingRow) -> Words:
        proof = joined(self._breach(row), self._rows_beyond(row))
        others = joined(self._rows_missing(row), self._missing_alert(row), self._doubt(row))
        if not row.breach_open:
            return Words(
                joined(self._gone_quiet(row), self._resolution(row), others),
                f"A window that starts before the resolution proves a breach, and opens no alert. {proof}",
            )
        statement = joined(proof, self._beside_band(row), self._gone_quiet(row), others)
        return Words(statement, self._age(row))

    def _without_breach(self, row: FindingRow, curve: Curve) -> Words:
        if row.status == "no-data":
            runs = f" for {row.runs_without_data} runs" if (row.runs_without_data or 0) > 1 else ""
            return self._without_rows(row, runs)
        if row.reason == "no-rows":
            return self._without_rows(row)
        if row.status == "pass":
            verdict, cure = self._pass(row, curve), ""
        elif row.reason in ("band-spans-limit", "no-bound", "unproven-in-range"):
            verdict, cure = self._too_little_evidence(row, curve)
        else:
            cause, cure = self._obstacle(row)
            verdict = f"{quantile(row.gamma)} cannot be judged: {cause}."
        return Words(joined(verdict, self._rows_beyond(row)), cure)

    def _breach(self, row: FindingRow) -> str:
        level, past_limit = quantile(row.gamma), f"{wording.past(row.side)} {_limit_name(row)}"
        if row.excess is None:
            text = f"{level} is {past_limit}"
        elif row.excess == np.inf:
            text = f"{level} is infinite, {past_limit}"
        else:
            text = f"{level} is {wording.breach_bound(row.excess, side=row.side, limit=row.limit)}"
            if row.limit is not None:
                text += f", {past_limit}"
        openings = [self._in_the_last(row.window_periods).strip()]
        if not self._findings.is_overall(row):
            text += f"; the breach shows {self._stretch(row, 'within')}"
            if row.excess is not None:  # it holds at some x of the stretch, not on all of it
                openings.append("at its worst")
        elif self._x:
            openings.append("over all rows together")
        opening = "".join(f"{words}, " for words in openings if words)
        return f"{opening.capitalize()}{text}."

    def _beside_band(self, breach: FindingRow) -> str:
        """Why the band may lie within the limit."""
        if not self._findings.is_of_shorter_window(breach):
            return ""
        return f"The {'band' if self._x else 'interval'} is of the whole window, and need not show that."

    def _pass(self, row: FindingRow, curve: Curve) -> str:
        level, limit = quantile(row.gamma), _limit_name(row)
        if not self._x:
            known = f"{interval(curve.lower[0], curve.upper[0])}, " if len(curve.x) else ""
            return f"{level} is {known}within {limit}."
        if self._findings.is_overall(row):
            return f"Over all rows together, {level} is within {limit}."
        stretch = self._stretch(row, "for")
        if row.rows_covered is None or row.rows_covered >= 1:
            return f"{level} is within {limit} {stretch}."
        covered = f"where {percent(row.rows_covered)} of the rows lie"
        if self._findings.check_of(row).x_range:
            return f"{level} is within {limit} {stretch}, {covered}; other rows are not checked."
        return (
            f"{level} is within {limit} only {stretch}{self._whole_range(row, curve)}, {covered}; "
            "nothing is proven for the rest."
        )

    def _too_little_evidence(self, row: FindingRow, curve: Curve) -> Words:
        """A check that more rows might decide."""
        level, limit, overall = quantile(row.gamma), _limit_name(row), self._findings.is_overall(row)
        if row.reason == "unproven-in-range":
            return Words(
                f"The band is on one side of {limit}, but the checked rows do not prove that by themselves.",
                self._no_pass_in_sight(row) or f"{self._more} in the checked range would decide it.",
            )
        bound, without_it = ("an upper", "no-upper") if row.side == "max" else ("a lower", "no-lower")
        no_bound = f"A pass needs {bound} bound on {level}, and there is none"
        if row.outcome in ("unbounded", without_it) and not (overall and self._x):
            cause, cure = self._missing_bound(row)
            return Words(f"{no_bound}: {cause}.", cure)

        if row.reason == "no-bound":
            text = f"{no_bound}." if overall else f"{no_bound} for part of the checked {self._x}."
        elif not self._x and len(curve.x):
            text = f"{level} is {interval(curve.lower[0], curve.upper[0])}, so on either side of {limit}."
        elif overall:
            text = f"{level} may be on either side of {limit}."
        else:
            text = f"{level} may be on either side of {limit} at some {self._x}."
        if no_pass := self._no_pass_in_sight(row):
            return Words(text, no_pass)

        cure = f"{self._more} would decide it, unless {level} is right at the limit."
        if overall:
            return Words(text, self._size_that_decides(row) or cure)
        if row.x_from is not None:
            whole = "" if self._findings.check_of(row).x_range else self._whole_range(row, curve)
            text += f" The band is within the limit {self._stretch(row, 'for')}{whole}."
            cure = joined(
                f"{self._more} at the other {self._x} would decide it.", self._range_that_passes(row)
            )
        sooner = self._size_that_decides(row) or 'A check with scope = "overall" is usually decided sooner.'
        return Words(text, joined(cure, sooner))

    def _range_that_passes(self, row: FindingRow) -> str:
        """A pass needs the rows of its range to pass together. That is sure if they do with all bad rows among them."""
        alpha = self._record.summary.alpha
        if self._setting.of_blocks or alpha is None or row.dependent or row.n_dropped or row.rows_missing:
            return ""
        rows = round((row.rows_covered or 0) * (row.n_rows or 0))
        beyond = max(row.share_beyond or 0, row.share_at_worst or 0) * (row.rows_judged or 0)
        if not advice.passes(beyond, rows, allowed=_allowed_share(row), alpha=alpha):
            return ""
        return "With that stretch as its x_range, these rows would prove a pass."

    def _missing_bound(self, row: FindingRow) -> advice.Obstacle:
        """Why the band lacks the bound for a pass. If for want of rows, the cure is what would decide the check."""
        cause, cure = advice.missing_bound(row, self._setting)
        if row.rows_needed:
            size = self._size_that_decides(row)
            if size and not self._findings.is_overall(row):
                size += f" A verdict at every {self._x} takes several times as many."
            cure = self._no_pass_in_sight(row) or size or cure
        return advice.Obstacle(cause, cure)

    def _no_pass_in_sight(self, row: FindingRow) -> str:
        """Where the judged rows are within budget, what would keep more such rows from a pass."""
        allowed = _allowed_share(row)
        if row.share_beyond is None or row.share_beyond > allowed:
            return ""
        if (row.share_at_worst or 0) > allowed:
            share = exact_percent(row.share_at_worst or 0, beside=allowed)
            return f"More such rows would give no pass: with the missing and thinned ones, {share} are past the limit."
        return "More such rows would give no pass, since they are not independent." if row.dependent else ""

    def _size_that_decides(self, row: FindingRow) -> str:
        """How many rows a check over all rows together would take, which is a plain binomial test."""
        alpha = self._record.summary.alpha
        if self._setting.of_blocks or alpha is None or row.share_beyond is None or not row.rows_judged:
            return ""
        allowed = _allowed_share(row)
        share = (
            row.share_beyond if row.share_beyond > allowed else max(row.share_beyond, row.share_at_worst or 0)
        )
        if not self._findings.is_overall(row):
            alpha *= advice.share_of_alpha_left(self._record.settings)
        size = advice.rows_to_decide(share, allowed=allowed, alpha=alpha)
        if size is None:
            return ""
        where = " in the window" if self._record.settings.window else ""
        verdict = "a breach" if row.share_beyond > allowed else "a pass"
        has_enough = size <= row.rows_judged
        if self._findings.is_overall(row):
            return (
                ""
                if has_enough
                else f"If that share holds, about {size:,} rows{where} would prove {verdict}."
            )
        if has_enough:
            return f'With scope = "overall", these rows would probably prove {verdict}.'
        return f'With scope = "overall", about {size:,} such rows{where} would prove {verdict}.'

    def _obstacle(self, row: FindingRow) -> advice.Obstacle:
        """Why a check is undecided, where more rows would not help."""
        reason = row.reason
        if reason == "too-many-dropped":
            where = ", also those outside the range, on which its band rests" if row.rows_missing == 0 else ""
            return advice.Obstacle(
                f"rows without {self._usable} count as past the limit{where}",
                "Find out why they are missing. If that is harmless, max_dropped_fraction leaves them out.",
            )
        if reason == "over-before-cap":
            share = exact_percent(row.share_at_worst or 0, beside=_allowed_share(row))
            return advice.Obstacle(
                f"the rows that max_block_rows keeps would pass, but {share} of all are missing or past the limit",
                f"Look at the largest blocks of {self._setting.block}.",
            )
        if reason == "dependent":
            return advice.Obstacle(
                f"it would pass, but {wording.WHY_IN_DOUBT}", advice.dependence(self._setting)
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
        if breach.breach_since == self._record.date:
            return "New in this run."
        text = f"Open since {breach.breach_since or 'an earlier run'}"
        if breach.state == "worse breach":
            return f"{text}, and told again in this run as clearly worse."
        if breach.breach_since and breach.breach_told_on not in (None, breach.breach_since):
            return f"{text}, and told again on {breach.breach_told_on} as clearly worse."
        return f"{text}."

    def _alerts(self, row: FindingRow) -> str:
        """What became of the alerts of a check that is no proven breach."""
        breach = ""
        if row.breach_open:
            breach = self._still_open(row)
        elif row.breach_resolved_on == self._record.date:
            breach = self._resolution(row)
        blind = f"It could be judged before {row.blind_since}." if row.state == "blind" else ""
        return joined(self._missing_alert(row), breach, blind)

    def _still_open(self, row: FindingRow) -> str:
        text = f"The breach of {row.breach_since or 'an earlier run'} is still open"
        if row.status == "pass" and row.breach_from:
            return f"{text}, since this pass does not cover its start at {self._x} {row.breach_from}."
        return f"{text}, until it passes, recovers or fades."

    def _resolution(self, row: FindingRow) -> str:
        """When the last breach was resolved, and why."""
        is_now = row.breach_resolved_on == self._record.date
        when = "is resolved in this run" if is_now else f"was resolved on {row.breach_resolved_on}"
        if row.breach_resolved_as == "passed":
            return f"The breach {when}, by a pass."
        if row.breach_resolved_as == "faded":
            why = "as faded: nothing proved it, and its rows were within budget"
        else:
            why = "as recovered: its rows were within budget, and clearly better than was told"
        text = f"The breach {when}, {why}."
        if not (is_now and row.breach_resolved_rows):
            return text
        # They may be only those on the stretch of the breach, and missing ones count as past the limit.
        rows = counted(row.breach_resolved_rows, "row") + self._in_the_last(row.breach_resolved_periods)
        past = f"{wording.past(row.side)} the limit{' or missing' if row.rows_missing else ''}"
        return f"{text} That goes by {rows}, with {row.breach_resolved_beyond:,} {past}."

    def _missing_alert(self, row: FindingRow) -> str:
        if row.missing_resolved_on == self._record.date:
            return "The alert on missing rows is resolved, since few enough are missing again."
        if not row.missing_since:
            return ""
        is_worse = row.missing_since != row.missing_told_on == self._record.date
        return f"Too many have been missing since {row.missing_since}{', and now clearly more' if is_worse else ''}."

    def _rows_beyond(self, row: FindingRow) -> str:
        if row.share_beyond is None or not row.rows_judged:
            return ""
        allowed = _allowed_share(row)
        share = (
            "none is" if row.share_beyond == 0 else f"{exact_percent(row.share_beyond, beside=allowed)} are"
        )
        noun = "checked row" if row.rows_judged < self._rows_in_its_window(row) else "row"
        when = self._in_the_last(row.window_periods)
        if when and row.status == "breach":  # whose own sentence has named the window
            when = " in that time"
        text = f"Of {counted(row.rows_judged, noun)}{when}, {share} {wording.past(row.side)} the limit"
        # The share that is allowed at each x says little about that of all rows.
        if not self._findings.is_overall(row):
            return f"{text}."
        return f"{text}, where {number(100 * allowed, 12)}% may be."

    def _rows_in_its_window(self, row: FindingRow) -> int:
        """A count that the segment's rows reach in the window of the verdict, checked or not."""
        of_band = 0 if self._findings.is_of_shorter_window(row) else row.n_rows or 0
        if row.missing_periods == row.window_periods:
            return max(of_band, row.missing_among or 0)
        return max(of_band, (row.rows_judged or 0) + (row.rows_missing or 0))

    def _rows_missing(self, row: FindingRow) -> str:
        if not (share := row.missing_share) or (row.reason == "no-rows" and not row.n_rows):
            return ""
        text = wording.missing_of_check(
            share, among=row.missing_among or 0, allowed=_allowed_share(row), lacking=self._usable
        )
        text += self._in_the_last(row.missing_periods)
        if row.status != "pass" or row.missing_periods != row.window_periods:
            return f"{text}."
        if share <= self._findings.check_of(row).max_dropped_fraction:
            return f"{text}, which max_dropped_fraction allows."
        return f"{text}, and count as past the limit."

    def _whole_range(self, row: FindingRow, curve: Curve) -> str:
        """The segment's own x, which a band that is stored at chosen x does not tell."""
        if curve.stored_x is None or not isinstance(self._record.settings.output.at, str):
            return ""
        first, last = texts(curve.stored_x.take([0, len(curve.x) - 1]))
        return "" if (first, last) == (row.x_from, row.x_to) else f" (of {first} to {last})"


def _allowed_share(row: FindingRow) -> float:
    """The share of rows that may be past the limit."""
    assert row.side, "the row of a check has a side"
    return budget(row.gamma, row.side)


def _limit_name(row: FindingRow) -> str:
    return "its limit" if row.limit is None else f"the limit of {number(row.limit, 12)}"
