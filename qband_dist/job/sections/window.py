"""The [window] section of a job file."""

from datetime import timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from qband_dist.errors import suggest
from qband_dist.job.sections.base import Duration, Section
from qband_dist.period import DAY, Period, Schedule, duration
from qband_dist.window import MOST_WINDOW_PERIODS, Window


class WindowSettings(Section):
    """Which stretch of time a run reads."""

    time: Annotated[str, Field(min_length=1)]
    """A date or timestamp: a column, a folder's key or a derived column."""
    every: Duration = "1d"
    """The period of one run: whole hours that divide a day, such as "1h", or "1d"."""
    length: Duration | None = None
    """A run reads this much, up to its period's end, such as "7d". By default one period."""
    zone: str = "UTC"
    """Where days begin, such as "Europe/Zurich". A timestamp without a zone is on this clock."""

    @field_validator("every")
    @classmethod
    def _part_of_a_day(cls, every: str) -> str:
        if DAY % duration(every):
            raise ValueError(
                f'{every!r} does not divide a day. Choose from: "1h", "2h", "3h", "4h", "6h", "8h", "12h", "1d".'
            )
        return every

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            return ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            known = {name.lower(): name for name in sorted(available_timezones())}
        if zone.strip().lower() not in known:
            cure = (
                suggest(zone, known.values()) if "/" in zone else "Name it by a place, and not by its offset."
            )
            raise ValueError(f'{zone!r} is no time zone such as "Europe/Zurich". {cure}')
        return known[zone.strip().lower()]

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        self.periods_in(self.length or self.every, "length")
        return self

    @property
    def schedule(self) -> Schedule:
        return Schedule(duration(self.every), ZoneInfo(self.zone))

    @property
    def duration(self) -> timedelta:
        return duration(self.length or self.every)

    @property
    def periods(self) -> int:
        return self.duration // duration(self.every)

    def ending_with(self, period: Period, before: str | None) -> Window:
        """What the run of a period reads. `before` is `baseline.before`."""
        baseline = duration(before) if before else timedelta()
        return Window(time=self.time, period=period, length=self.duration, before=baseline)

    def periods_in(self, length: str, key: str) -> int:
        """A ValueError names the key, unless the length is a whole number of periods and not too many."""
        periods, rest = divmod(duration(length), duration(self.every))
        if rest:
            raise ValueError(
                f"{key} = {length!r} is no whole number of periods. Make it a multiple of {self.every!r}."
            )
        if periods > MOST_WINDOW_PERIODS:
            raise ValueError(
                f"{key} = {length!r} has {periods:,} periods, and {MOST_WINDOW_PERIODS:,} are the most. "
                "Shorten it, or take a longer window.every."
            )
        return periods


def schedule_of(window: WindowSettings | None) -> Schedule:
    """Without a window, a job runs for days in UTC."""
    return window.schedule if window else Schedule()
