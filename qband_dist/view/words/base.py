"""What the sentences about checks, changes and bands have in common."""

from typing import NamedTuple

from qband_dist.monitor.statuses import PROVEN
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.words import advice
from qband_dist.wording import WHY_IN_DOUBT, counted, in_the_last, usable


class Words(NamedTuple):
    statement: str  # what was found
    remark: str = ""  # what would decide it, since when it is so, or how not to misread it

    def __str__(self) -> str:
        return joined(self.statement, self.remark)


def joined(*sentences: str) -> str:
    """The sentences that are not empty, as one text."""
    return " ".join(filter(None, sentences))


class Sentences:
    """Knows the names and settings of one run."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._record = findings, findings.record
        self._setting = advice.Setting.of(self._record)
        self._x, self._y = self._setting.x, self._setting.y
        self._more = f"More blocks of {self._setting.block}" if self._setting.of_blocks else "More rows"
        self._usable = usable(self._x, self._y)

    def _band_obstacle(self, row: FindingRow, outcome: str | None) -> advice.Obstacle:
        """Why a band that is crossed or too large proves nothing."""
        if outcome == "crossed":
            way = "rising" if self._record.settings.band.increasing else "falling"
            where = f" (the bounds cross most at {self._x} {row.crossed_x})" if row.crossed_x else ""
            return advice.Obstacle(
                f"no {way} curve fits the rows{where}",
                "Look for what sets the rows there apart, and filter them or add it to input.by. "
                'A check with scope = "overall" needs no curve.',
            )
        return advice.Obstacle(
            f"its {counted(row.n_rows or 0, 'row')} are too many for one band",
            "The run's notes say what it needs; or split the segment with a further key.",
        )

    def _doubt(self, row: FindingRow) -> str:
        if not row.in_doubt or row.status not in ("breach", *PROVEN):
            return ""
        return f"The proof is in doubt, since {WHY_IN_DOUBT}."

    def _in_the_last(self, periods: int | None) -> str:
        """Such as " in the last 3 days"; empty in a job without a window."""
        window = self._record.settings.window
        return f" {in_the_last(periods * window.schedule.every)}" if window and periods else ""

    def _gone_quiet(self, row: FindingRow) -> str:
        """That an expected segment has only older rows than those of the run's own period."""
        if not (row.no_data_since and row.n_rows):
            return ""
        text = f"The segment has no usable row{self._in_the_last(1)}"
        if row.no_data_since != self._record.date:
            text += f", as in each run since {row.no_data_since}"
        return f"{text}; its {'band' if self._x else 'interval'} is of older rows."

    def _without_rows(self, row: FindingRow, how_long: str = "") -> Words:
        if quiet := self._gone_quiet(row):
            return Words(quiet)
        if row.n_dropped:
            return Words(
                f"No usable row{how_long}: all {row.n_dropped:,} lack {self._usable}.",
                "Find out why they are missing.",
            )
        return Words(
            f"The segment has had no rows{how_long}." if how_long else "The segment has no rows in this run."
        )

    def _stretch(self, row: FindingRow, preposition: str) -> str:
        if row.x_to in (None, row.x_from):
            return f"at {self._x} {row.x_from}"
        return f"{preposition} {self._x} {row.x_from} to {row.x_to}"
