"""The stretch of time that one run is for, and the schedule that cuts time into such periods.

Periods follow the clock of their zone. So a day may have 23 or 25 hours, the hour that the clock repeats is one
period of two hours, and the hour that it skips is no period.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from qband_dist.errors import JobError

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
MOST_PERIODS = 3660  # of a backfill
_EARLIEST_ZONE = timedelta(hours=14)  # by so much a day begins sooner in some place than in UTC
# Python's own parser would cut 2026122914 down to a day.
_DAY = re.compile(r"\d{4}-?(\d\d-?\d\d|W\d\d(-?\d)?)", re.IGNORECASE)
_HOUR = re.compile(rf"{_DAY.pattern}[T ]\d.*", re.IGNORECASE)
_DURATION = re.compile(r"(0*[1-9]\d{0,4}) ?(h|d|w|hours?|days?|weeks?)", re.IGNORECASE)
_UNITS = {"h": HOUR, "d": DAY, "w": 7 * DAY}


def duration(text: str) -> timedelta:
    """Such as "6h", "7d" or "2 weeks"."""
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError(
            f'{text!r} is no length of time. Write whole hours, days or weeks from 1 up, such as "1h", "90d" or "8w".'
        )
    return int(found[1]) * _UNITS[found[2][0].lower()]


@dataclass(frozen=True)
class Schedule:
    """How long a job's periods are, and where its days begin."""

    every: timedelta = DAY
    zone: tzinfo = UTC

    @property
    def is_hourly(self) -> bool:
        """Whether a day has several periods."""
        return self.every < DAY

    def period(self, given: str | date | None) -> "Period":
        """The period that a user names. None is the one that is under way, and "last" the latest that has ended."""
        named = self._named(given)
        if isinstance(named, Period):
            return named
        if self.is_hourly:
            raise JobError(
                f"{named} is a day, and this job has a period every {self.every // HOUR}h. "
                f"Name one as {named}T00, or as last. qband run takes all of a day as {named}..{named}."
            )
        return self._containing(datetime.combine(named, time()))

    def range(self, text: str) -> list["Period"]:
        """The periods of FIRST..LAST, with both ends. A day stands for its hours; today, for those that have ended."""
        ends = text.split("..", 1)
        first, last = (
            named if isinstance(named, Period) else self._containing(datetime.combine(named, clock))
            for named, clock in zip(map(self._named, ends), (time.min, time.max), strict=True)
        )
        if (
            self.is_hourly
            and last.day == datetime.now(self.zone).date()
            and not _HOUR.fullmatch(ends[1].strip())
        ):
            last = min(last, self.period("last"))
        count = (last.start - first.start) // self.every + 1
        if not 1 <= count <= MOST_PERIODS:
            unit = "period" if self.is_hourly else "day"
            raise JobError(
                f"{text!r} is no range of 1 to {MOST_PERIODS:,} {unit}s. Put the earlier {unit} first, or split it."
            )
        return [period for place in range(count) if (period := first.moved(self.every * place)).exists]

    def recorded(self, text: str) -> "Period":
        """The period whose own text this is. It may date from another schedule."""
        return Period(datetime.fromisoformat(text).replace(tzinfo=self.zone), self)

    def _named(self, given: str | date | None) -> "Period | date":
        now = datetime.now(self.zone)
        word = given.strip().lower() if isinstance(given, str) else None
        if given is None:
            return self._containing(now)
        if word == "last":
            return next(period for period in self._containing(now).backwards() if period.ends <= now)
        if word in ("today", "yesterday"):
            return now.date() - DAY * (word == "yesterday")
        named = _parsed(given.strip()) if isinstance(given, str) else given
        if not 1 < named.year < 9999:
            raise JobError(f"{given} lies at the edge of the calendar. Check --date.")
        if not isinstance(named, datetime):
            return named
        if self.is_hourly:
            return self._starting_at(named.astimezone(self.zone) if named.tzinfo else named)
        if isinstance(given, str) or named.time() != time():
            raise JobError(
                f"{named:%Y-%m-%dT%H:%M} is a time of day, and this job runs for whole days. Write {named.date()}, "
                'or give the job a [window] with every = "1h".'
            )
        return named.date()

    def _starting_at(self, clock: datetime) -> "Period":
        period = self._containing(clock)
        if period.start.time() != clock.time():
            raise JobError(
                f"No period of this job starts at {clock:%Y-%m-%dT%H:%M} in {self.zone}. "
                f"Name the one that holds that time, {period}."
            )
        if not period.exists:
            raise JobError(f"The clocks of {self.zone} skip {period}. Name the hour before or after it.")
        return period

    def _containing(self, clock: datetime) -> "Period":
        hour = clock.hour - clock.hour % (self.every // HOUR)
        return Period(datetime.combine(clock.date(), time(hour), self.zone), self)


def _parsed(text: str) -> date:
    """A date, or a datetime if the text has an hour."""
    with suppress(ValueError):
        if _DAY.fullmatch(text):
            return date.fromisoformat(text.upper())
        if _HOUR.fullmatch(text):
            return datetime.fromisoformat(text.upper())
    if ".." in text:
        raise JobError(f"{text!r} is a range, which only qband run takes. Name one period.")
    raise JobError(f"{text!r} is no date. Write one as 2026-12-24, an hour as 2026-12-24T14, or last.")


@dataclass(frozen=True, order=True)
class Period:
    """A run's period. Its text, as 2026-12-24 or 2026-12-24T14, dates records and messages, and sorts as it does."""

    start: datetime  # on the clock of the schedule's zone, by which Python also adds to it and compares it
    schedule: Schedule = field(default=Schedule(), compare=False)

    def __str__(self) -> str:
        return f"{self.day}T{self.start.hour:02}" if self.schedule.is_hourly else str(self.day)

    @property
    def day(self) -> date:
        return self.start.date()

    @property
    def length(self) -> timedelta:
        """By the clock."""
        return self.schedule.every

    @property
    def begins(self) -> datetime:
        """Its first instant, in UTC. A time that the clock skips stands for the end of the gap."""
        return min(self.start.astimezone(UTC), (self.start + HOUR).astimezone(UTC))

    @property
    def ends(self) -> datetime:
        return self.moved(self.length).begins

    @property
    def exists(self) -> bool:
        """Whether the clock does not skip it."""
        return self.begins < self.ends

    def moved(self, by: timedelta) -> "Period":
        """By the clock. OverflowError beyond the years 1 to 9999."""
        return Period(self.start + by, self.schedule)

    def backwards(self) -> Iterator["Period"]:
        """This period, and then each one before it."""
        period = self
        while True:
            if period.exists:
                yield period
            period = period.moved(-self.length)

    def has_begun(self, moment: datetime) -> bool:
        """Whether it has begun at that moment; for a day, anywhere on earth."""
        if self.schedule.is_hourly:
            return self.begins <= moment
        return self.start.replace(tzinfo=UTC) <= moment + _EARLIEST_ZONE
