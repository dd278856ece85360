"""The stretch of time that one run is for."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from qband_dist.errors import JobError

MOST_PERIODS = 3660  # of a backfill
_EARLIEST_ZONE = timedelta(hours=14)  # by so much a day begins sooner in some place than in UTC


@dataclass(frozen=True, order=True)
class Period:
    """A run's period. Its text, such as 2026-12-24, is the `date` of records and messages, and sorts as it does."""

    start: datetime
    length: timedelta = timedelta(days=1)

    @classmethod
    def of(cls, given: str | date | None) -> "Period":
        """From a date, its text, "today" or "yesterday". None is today in UTC."""
        if given is None or given in ("today", "yesterday"):
            today = cls.of(datetime.now(UTC))
            return today.previous if given == "yesterday" else today
        try:
            day = given if isinstance(given, date) else date.fromisoformat(given.strip())
        except ValueError:
            raise JobError(f"{given!r} is no date. Write one as 2026-12-24.") from None
        return cls(datetime.combine(day, time(), UTC))

    @classmethod
    def range(cls, text: str) -> list["Period"]:
        """The periods of FIRST..LAST, with both ends."""
        first, last = map(cls.of, text.split("..", 1))
        count = (last.start - first.start) // first.length + 1
        if not 1 <= count <= MOST_PERIODS:
            raise JobError(
                f"{text!r} is no range of 1 to {MOST_PERIODS:,} days. Put the earlier day first, or split it."
            )
        return [first.moved(first.length * place) for place in range(count)]

    def __str__(self) -> str:
        return self.day.isoformat()

    @property
    def day(self) -> date:
        return self.start.date()

    @property
    def previous(self) -> "Period":
        return self.moved(-self.length)

    def moved(self, by: timedelta) -> "Period":
        """OverflowError beyond the years 1 to 9999."""
        return Period(self.start + by, self.length)

    def has_begun(self, moment: datetime) -> bool:
        """Whether it has begun anywhere on earth at that moment."""
        return self.start <= moment + _EARLIEST_ZONE
