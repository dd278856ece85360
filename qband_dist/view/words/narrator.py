"""The words of any finding of one run."""

from qband_dist.tables.columns import Table
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.words.bands import BandSentences
from qband_dist.view.words.base import Words
from qband_dist.view.words.changes import ChangeSentences
from qband_dist.view.words.checks import CheckSentences


class Narrator:
    def __init__(self, findings: Findings) -> None:
        self.checks = CheckSentences(findings)
        self._changes, self._bands = ChangeSentences(findings), BandSentences(findings)

    def words(self, row: FindingRow, curve: Curve, baseline: Curve) -> Words:
        """A curve without points only leaves out what it would add."""
        if row.table == Table.CHECKS:
            return self.checks.words(row, curve)
        return (
            self._changes.words(row, baseline)
            if row.table == Table.CHANGES
            else self._bands.words(row, curve)
        )
