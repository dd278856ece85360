"""A series: the results that one job writes on its successive dates, in one output or in one for each date."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import chain, count, islice, takewhile
from typing import NamedTuple

from qband_dist.job.job import Job
from qband_dist.job.templates import tells_hours_apart, with_date
from qband_dist.period import DAY, Period
from qband_dist.results import paths
from qband_dist.results.dated import dated_path, steady_keys
from qband_dist.results.output import Output, despite_other_runs
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.storage.store import Store, absolute

LONGEST_GAP = 40  # steps between two outputs whose path moves with the date: enough for a monthly job


class Run(NamedTuple):
    date: str
    result: Published | None  # None if its record is damaged, or some of its files have gone
    is_replaced: bool = False  # and only kept for a retry to compare with


@dataclass(frozen=True, kw_only=True)
class Series:
    """As seen from one period."""

    output: Output  # of that period
    period: Period
    keys: dict[str, str]  # of the partition that do not move with the date
    dated_path: str | None  # the end of the output's path that does, as a template

    @classmethod
    def of_job(cls, template: Job, period: Period) -> "Series":
        """`template` is the job before its dates are filled in."""
        settings = template.output
        url = absolute(with_date(settings.path, period), template.folder_of("output"))
        return cls(
            output=Output(Store(url, settings.storage_options)),
            period=period,
            keys=steady_keys(settings.partition, period),
            dated_path=dated_path(settings.path, period),
        )

    @classmethod
    def of_result(cls, result: Published) -> "Series":
        record = result.record
        dated = record.dated_path
        if dated and not result.store.url.endswith(f"/{with_date(dated, record.period)}"):
            dated = None  # the output was moved away from the others
        return cls(output=Output(result.store), period=record.period, keys=record.series, dated_path=dated)

    @property
    def home(self) -> Store:
        """The folder that all outputs of the series lie in: where its ledgers are."""
        store = self.output.store
        if self.dated_path is None:
            return store
        above = store.url.removesuffix(with_date(self.dated_path, self.period))
        return Store(above if above.endswith("://") else above.rstrip("/") or "/", store.options)

    @property
    def step(self) -> timedelta:
        """From one output to the next, where the path moves with the date."""
        return self.period.length if tells_hours_apart(self.dated_path or "") else DAY

    def has(self, record: Record) -> bool:
        """A key may have looked like a part of the date on the record's day alone."""
        return paths.has_keys(record.id, self.keys) and record.series.items() <= self.keys.items()

    def runs(self, before: str | None = None, without: Collection[str] = ()) -> Iterator[Run]:
        """All runs, or those before a date: newest first. Missing if one is replaced while we look.

        The results whose fingerprints are in `without` count as damaged.
        """
        for output, hint in self._hints(before):
            if run := self._run(output, hint):
                is_damaged = run.result and run.result.record.fingerprint in without
                yield run._replace(result=None) if is_damaged else run

    def dates(self) -> Iterator[str]:
        """Of all runs, newest first, by the index alone."""
        return (hint.date for _, hint in self._hints(None))

    def _hints(self, before: str | None) -> Iterator[tuple[Output, paths.DateHint]]:
        later = [] if before else [*self.outputs_after(self.period)]
        for output in chain(reversed(later), [self.output], self.outputs_before(self.period)):
            yield from (
                (output, hint) for hint in output.hints(before) if paths.has_keys(hint.partition, self.keys)
            )

    def newest(
        self, before: str | None = None, without: Collection[str] = ()
    ) -> tuple[Published | None, list[str]]:
        """The whole result with the latest date, and the dates of the later ones that are not whole."""
        broken: list[str] = []

        def results() -> Iterator[Published]:
            broken.clear()
            for run in self.runs(before, without):
                if run.result:
                    yield run.result
                else:
                    broken.append(run.date)

        return despite_other_runs(lambda: first_that_counts(results())), broken

    def outputs_before(self, period: Period) -> Iterator[Output]:
        """Where the path moves with the date, the other outputs that exist: nearest first."""
        steps, step = range(1, period.start.toordinal()), self.step  # no further than the year 1
        return self._outputs(period.moved(-steps_back * step) for steps_back in steps)

    def outputs_after(self, period: Period) -> Iterator[Output]:
        """Likewise, up to today."""
        now, step = datetime.now(UTC), self.step
        onwards = (period.moved(steps * step) for steps in count(1))
        # A step of a day from an evening leads to an evening, whose output may have begun with its morning.
        return self._outputs(takewhile(lambda each: each.moved(each.length - step).has_begun(now), onwards))

    def _outputs(self, periods: Iterator[Period]) -> Iterator[Output]:
        seen, found = {self.output.store.url}, True
        while self.dated_path and found and (some := list(islice(periods, LONGEST_GAP))):
            stores = (self.home.below(with_date(self.dated_path, period)) for period in some)
            by_url = {store.url: store for store in stores}
            new = [store for url, store in by_url.items() if url not in seen]
            holding = self.home.each(lambda store: store.children("_qband"), new)
            existing = [Output(store) for store, holds in zip(new, holding, strict=True) if holds]
            found = bool(existing) or not new
            seen |= by_url.keys()
            yield from existing

    def _run(self, output: Output, hint: paths.DateHint) -> Run | None:
        """None if the hint's run lost to another, is of another series, or was replaced long since."""
        number = output.number(hint.partition)
        broken = Run(hint.date, None) if hint.number >= number else None
        if (record := output.readable_record(hint.partition, hint.number)) is None:
            return broken
        if record.date != hint.date or not self.has(record):
            return None
        if result := output.locate(record):
            return Run(hint.date, result, is_replaced=hint.number < number)
        output.require_unreplaced(hint.partition, number)  # or passing over it would give an older day
        return broken


def first_that_counts(results: Iterator[Published]) -> Published | None:
    """The first of results that come newest first. One that is dated in the future gives way to any later run."""
    first = next(results, None)
    if first and first.record.is_premature:
        sound = next((result for result in results if not result.record.is_premature), None)
        if sound and sound.record.finished > first.record.finished:
            return sound
    return first
