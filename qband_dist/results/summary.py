"""The summary of a run, which its record holds and `qband run --json` prints. New fields need a default."""

from typing import Any, Literal

from pydantic import BaseModel

from qband_dist.results.causes import WithCauses
from qband_dist.results.formats import FORMAT_VERSION


class TooLarge(BaseModel, frozen=True):
    """A group that got no band."""

    group: dict[str, Any]
    rows: int
    needs: str


class CheckSummary(BaseModel, frozen=True):
    name: str
    verdicts: dict[str, int]  # groups
    verdict_shares: dict[str, float]  # of all rows
    limits_unmatched: int = 0  # rows of the check's table of limits that match no group
    partial_passes: int = 0  # among the passes: those that cover only part of the checked range
    missing_rows: int = 0  # groups with that alert, proven in this run
    recovered: int = 0  # among the breaches: those that are resolved, and that only older periods prove
    # Of all segments, in the whole window. None in the record of an earlier release.
    rows_judged: int | None = None
    rows_beyond: int | None = None  # among those
    rows_missing: int | None = None  # beside those


class Summary(WithCauses, BaseModel, frozen=True):
    job: str
    date: str
    window: str | None = None  # its first and last period
    empty_periods: int = 0  # of the window, without any row
    status: Literal["published", "unchanged"] = "published"
    exit_status: int
    gate: Literal["safe", "worse", "inconclusive"] | None = None
    gate_reason: str | None = None  # in sentences
    output: str
    partition: dict[str, str]
    tables: list[str]
    format_version: int = FORMAT_VERSION
    files: int
    files_skipped: int
    rows: int
    rows_dropped: int
    rows_thinned: int = 0  # by max_block_rows or sample_rate
    rows_sampled_out: int = 0  # among those: by sample_rate
    rows_null_block: int = 0
    baseline_rows: int = 0
    groups: int
    bands: int
    alpha: float | None = None  # of each band, after any division; None for a given κ
    outcomes: dict[str, int]
    kappa_methods: dict[str, int]
    verdicts: dict[str, int]
    verdict_shares: dict[str, float] = {}  # of all rows; the mean over the checks
    checks: list[CheckSummary] = []
    limits_unmatched: int = 0
    partial_passes: int = 0
    changes: dict[str, int]
    missing_rows: int = 0  # findings of checks and changes that prove that alert
    alert_states: dict[str, int]
    new_breaches: int = 0  # that began, or are told again as worse
    worse: int = 0  # among the new alerts: those that are told again
    recovered: int = 0
    crossed_fit_reversed: int
    dependent: int
    too_large: list[TooLarge]
    simulations: int
    warnings: list[str] = []
    tasks: int = 0
    tasks_resumed: int = 0
    seconds: dict[str, float] = {}
    alerts_sent: int = 0
    alerts_waiting: int = 0
    alerts_refused: int = 0
    partitions_removed: int = 0  # by output.keep

    @property
    def findings(self) -> int:
        """The rows of `groups`, `checks` and `changes` together, with those of segments that have gone."""
        return self.bands + sum(self.verdicts.values()) + sum(self.changes.values())

    @property
    def gate_line(self) -> str:
        """The gate's decision, and why; empty in a job without one."""
        if self.gate is None:
            return ""
        but = (
            " The exit status is 3 for another alert."
            if self.exit_status == 3 and self.gate != "worse"
            else ""
        )
        return f"Gate: {self.gate}. {self.gate_reason}{but}"
