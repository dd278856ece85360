"""The runs that make a series' history, and what a reader must know about those that are absent or differ."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple, TypeVar

from qband_dist.period import Schedule
from qband_dist.results.comparable import Question, why_not_comparable
from qband_dist.results.formats import Damaged
from qband_dist.results.published import Published, at_fault_for
from qband_dist.results.records import Record
from qband_dist.results.series import LONGEST_GAP, Series

T = TypeVar("T")
_NAMED = 3  # dates in a note


class SeriesRuns(NamedTuple):
    runs: list[Published]  # oldest first
    notes: list[str]  # on runs that are absent, left out or of other settings; not yet safe to print
    is_only_run: bool  # the output keeps no earlier one

    @property
    def how_to_keep_more(self) -> str:
        """Advice for an output with one run."""
        latest, backfill = self.runs[-1].record, "`qband run JOB --date FIRST..LAST` fills in earlier ones."
        if latest.dated_path or latest.partition != latest.series:
            return backfill
        return (
            'To keep each run, give the job\'s [output] partition = { day = "{date}" }, '
            f"in a new folder if it had none. {backfill}"
        )


def despite_damage(latest: Published, last: int | None, read: Callable[[SeriesRuns], T]) -> T:
    """Read the runs up to `latest`, `last` at most; and again without an earlier one whose files are damaged."""
    damaged: set[str] = set()
    while True:
        series = _runs_up_to(latest, last, damaged)
        try:
            return read(series)
        except Damaged as error:
            at_fault = at_fault_for(error, series.runs[:-1])
            if not at_fault:
                raise
            damaged |= at_fault


def _runs_up_to(latest: Published, last: int | None, damaged: Collection[str]) -> SeriesRuns:
    """A run and those before it in its series, `last` at most. Only runs of the same question count.

    `damaged` has the fingerprints of results whose files cannot be read.
    """
    runs, broken, left_out = [latest], list[str](), dict[str, list[str]]()
    question, passed_over = Question.of(latest.record), 0
    for day, run, is_replaced in (
        Series.of_result(latest).runs(latest.record.date, damaged) if last != 1 else ()
    ):
        if is_replaced or day == runs[-1].record.date:
            continue
        passed_over += 1
        if run is None:
            broken.append(day)
        elif difference := why_not_comparable(Question.of(run.record), question, exact_types=True):
            left_out.setdefault(difference, []).append(day)
        else:
            runs.append(run)
            passed_over = 0
        if last and (len(runs) == last or passed_over > max(last, LONGEST_GAP)):  # the rest has expired
            break
    runs.reverse()
    records = [run.record for run in runs]
    # Old partitions may be expired by removing their files, which is worth no word.
    broken = [day for day in broken if day > records[0].date]
    notes = [f"Left out, since the job had {why}: {_listed(sorted(days))}." for why, days in left_out.items()]
    if broken:
        notes.append(f"Left out, since files were removed or are damaged: {_listed(sorted(broken))}.")
    explained = [*broken, *(day for days in left_out.values() for day in days)]
    notes += _gaps(
        sorted([*explained, *(record.date for record in records)]), latest.record.settings.schedule
    )
    notes += [*_other_settings(records), *_other_windows(records)]
    return SeriesRuns(runs, notes, is_only_run=len(runs) == 1 and last != 1 and not notes)


def _gaps(dates: Sequence[str], schedule: Schedule) -> list[str]:
    """A note on the stretches without a run that are longer than the series' usual step."""
    steps = list(pairwise(map(schedule.recorded, dates)))
    if not steps:
        return []
    usual, one = median_low(after.start - before.start for before, after in steps), schedule.every
    gaps = [
        (before.moved(one), after.moved(-one))
        for before, after in steps
        if after.start - before.start > 1.5 * usual and before.ends < after.begins
    ]
    named = [str(first) if first == last else f"{first} to {last}" for first, last in gaps]
    return [f"There is no run for {_listed(named)}."] if named else []


def _other_settings(records: Sequence[Record]) -> Iterator[str]:
    """Notes on the checks that asked for something else on an earlier date."""
    for check in records[-1].settings.check:
        asked = [
            (record.date, (record.settings.gamma_of(its), its.max, its.min, its.x_range, its.scope))
            for record in records
            for its in record.settings.check
            if its.name == check.name
        ]
        changes = [day for (_, before), (day, after) in pairwise(asked) if before != after]
        if changes:
            yield f"The check {check.name!r} was changed on {_listed(changes)}, so its verdicts may differ by that."


def _other_windows(records: Sequence[Record]) -> list[str]:
    """A note on the latest change in how much a run reads, which moves its bounds by itself."""
    lengths = [
        (record.date, record.settings.window and record.settings.window.duration) for record in records
    ]
    changes = [date for (_, before), (date, after) in pairwise(lengths) if before != after]
    return [
        f"The window was changed on {date}, so bounds and verdicts may differ by that."
        for date in changes[-1:]
    ]


def _listed(dates: Sequence[str]) -> str:
    more = f" and {len(dates) - _NAMED:,} more" if len(dates) > _NAMED else ""
    return ", ".join(dates[:_NAMED]) + more
