"""A job's settings as a run record holds them: without secrets.

Only what readers use is typed here. Other keys are kept as they are.
"""

import json
import re
from typing import Any

from pydantic import BaseModel

from qband_dist.job.job import Job
from qband_dist.job.secrets import HIDDEN
from qband_dist.job.sections import Gate, WindowSettings
from qband_dist.job.sections.window import schedule_of
from qband_dist.period import Schedule
from qband_dist.results.formats import digest, to_json


class _Recorded(BaseModel, frozen=True, extra="allow"):
    pass


class RecordedInput(_Recorded, frozen=True):
    filters: list[Any] = []
    block: str | None = None
    max_block_rows: int | None = None
    missing_y: str = "drop"
    count: str | None = None
    sample_rate: str | None = None
    max_sample_rate: float | str | None = None


class RecordedBand(_Recorded, frozen=True):
    gammas: list[float]
    alpha: float  # before any division; `groups.alpha` is that of each band
    direction: str
    shape: str
    kappa: str | float
    simultaneous: str
    independent: str = "rows"

    @property
    def has_guarantee(self) -> bool:
        """A number for κ promises nothing."""
        return isinstance(self.kappa, str)

    @property
    def increasing(self) -> bool:
        return self.direction == "increasing"


class RecordedOutput(_Recorded, frozen=True):
    at: str | list[Any]


class RecordedCheck(_Recorded, frozen=True):
    name: str  # scrubbed, so it may differ from `check_name` in the tables: see `check_named`
    name_digest: str
    gamma: float | None = None
    max: float | list[tuple[Any, float]] | None = None
    min: float | list[tuple[Any, float]] | None = None
    x_range: tuple[Any, Any] | None = None
    max_dropped_fraction: float = 0
    where: dict[str, list[Any]] = {}
    limits: str | None = None
    scope: str = "every-x"

    @property
    def limit(self) -> float | list[tuple[Any, float]] | None:
        """The check's own max or min."""
        return self.min if self.max is None else self.max

    @property
    def side(self) -> str:
        """That of the check's own limit."""
        return "min" if self.max is None else "max"


class RecordedBaseline(_Recorded, frozen=True):
    path: str | None = None
    partition: dict[str, str] = {}
    filters: list[Any] = []
    before: str | None = None
    unit: str | None = None
    min_effect: float | str = 0


class RecordedSettings(_Recorded, frozen=True):
    input: RecordedInput
    band: RecordedBand
    output: RecordedOutput
    window: WindowSettings | None = None
    check: list[RecordedCheck] = []
    baseline: RecordedBaseline | None = None
    gate: Gate | None = None
    alert: dict[str, Any] | None = None

    @classmethod
    def of(cls, job: Job) -> "RecordedSettings":
        settings = json.loads(to_json(job.public_settings()))
        for recorded, check in zip(settings["check"], job.check, strict=True):
            recorded["name_digest"] = digest(check.name)
        return cls(**settings)

    @property
    def compares_rows(self) -> bool:
        """Whether the baseline is other rows of the input."""
        return bool(self.baseline and (self.baseline.filters or self.baseline.before))

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.window)

    def gamma_of(self, check: RecordedCheck) -> float:
        return check.gamma or self.band.gammas[0]

    def check_named(self, name: str) -> RecordedCheck | None:
        """The settings behind a `check_name` of the tables; None if the job had no such check."""
        return check_named(self.check, name)


def check_named(checks: list[RecordedCheck], name: str) -> RecordedCheck | None:
    """By its digest, or else by its pattern, for a check whose digest a migration took from the scrubbed name."""
    for check in checks:
        if check.name_digest == digest(name):
            return check
    for check in checks:
        pattern = ".+".join(map(re.escape, check.name.split(HIDDEN)))
        if check.name_digest == digest(check.name) and re.fullmatch(pattern, name, re.DOTALL):
            return check
    return None
