"""What the sentences about checks, changes and bands have in common."""

from typing import NamedTuple

from qband_dist.errors import printable
from qband_dist.monitor.statuses import PROVEN
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.words import advice
from qband_dist.wording import counted


class Words(NamedTuple):
    statement: str  # what was found
    remark: str = ""  # what would decide it, since when it is so, or how not to misread it

    def __str__(self) -> str:
        return f"{self.statement} {self.remark}".rstrip()


class Sentences:
    """Knows the names and settings of one run."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._record = findings, findings.record
        self._x, self._y = printable(self._record.x or ""), printable(self._record.y)
        self._setting = advice.Setting.of(self._record)
        self._of_blocks = self._setting.of_blocks
        self._more = f"More blocks of {self._setting.block}" if self._of_blocks else "More rows"

    def _band_obstacle(self, row: FindingRow, outcome: str | None) -> advice.Obstacle:
        """Of a band that is crossed or too large."""
        if outcome == "crossed":
            return advice.crossed_band(row, self._record)
        return advice.Obstacle(
            f"its {counted(row.n_rows or 0, 'row')} are too many for one band",
            "The run's notes say what it needs; or split the segment with a further key.",
        )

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
