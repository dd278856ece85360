"""What one check found in each run of a history, in the words that the views use for a single run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags
from qband_dist.monitor.statuses import VERDICTS
from qband_dist.results.history.history import SeriesHistory

RUN_STATES = (*VERDICTS, "worse breach", "still open", "recovered", "partial pass")  # of `urgency.STATES`
RESOLUTIONS = ("passed", "recovered", "faded")


class CheckRuns(NamedTuple):
    """Each array is of [group, run]. A code is a place in a list of words, or −1 for none."""

    verdict: NDArray[np.int8]  # codes of VERDICTS
    resolved_as: NDArray[np.int8]  # codes of RESOLUTIONS, in the run that resolves a breach
    breach_open: Flags
    worse: Flags  # whether the run told the breach again
    partial: Flags  # whether a pass left out some of the checked range
    no_data: Flags  # whether that alert is open, whatever the verdict

    @classmethod
    def of(cls, history: SeriesHistory, name: str) -> "CheckRuns":
        return cls(
            verdict=history.check_codes(name, "verdict", VERDICTS),
            resolved_as=history.check_codes(name, "resolved_as", RESOLUTIONS),
            breach_open=history.check_flags(name, "breach_open"),
            worse=history.check_flags(name, "worse"),
            partial=history.check_flags(name, "partial"),
            no_data=history.check_flags(name, "no_data"),
        )

    @classmethod
    def without_check(cls, history: SeriesHistory) -> "CheckRuns":
        shape = history.n_groups, len(history.records)
        none, never = np.full(shape, -1, np.int8), np.zeros(shape, np.bool_)
        return cls(
            verdict=none, resolved_as=none, breach_open=never, worse=never, partial=never, no_data=never
        )

    def states(self) -> NDArray[np.int8]:
        """Codes of RUN_STATES."""
        is_breach = self.verdict == VERDICTS.index("breach")
        holds = {  # the first that applies is taken
            "worse breach": self.worse,
            "breach": self.breach_open & is_breach,
            "still open": self.breach_open,
            "no-data": self.no_data,
            "recovered": is_breach,
            "partial pass": self.partial,
        }
        return np.select(list(holds.values()), list(map(RUN_STATES.index, holds)), self.verdict).astype(
            np.int8
        )
