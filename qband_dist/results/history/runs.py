"""The runs that make a series' history, and what a reader must know about those that are absent or differ."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from qband_dist.arrow_types import working
from qband_dist.job import templates
from qband_dist.period import Period
from qband_dist.results.output import Output
from qband_dist.results.paths import MARKER, folder_names
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import DAYS_BACK, dated_path, series_of
from qband_dist.storage.store import Store

_NAMED = 3  # dates in a note


class SeriesRuns(NamedTuple):
    runs: list[Published]  # oldest first
    notes: list[str]


def series_name(record: Record) -> dict[str, str]:
    """The partition keys that all runs of this one's series share."""
    return series_of(record.series, date.fromisoformat(record.date))


def ends_of_series(runs: Sequence[Published]) -> list[Published]:
    """The last of each series among runs that are in the order of their dates, in that order."""
    ends = {tuple(series_name(run.record).items()): place for place, run in enumerate(runs)}
    return [runs[place] for place in sorted(ends.values())]


def runs_up_to(latest: Published, last: int | None) -> SeriesRuns:
    """A run and those before it in its series, `last` at most. Only runs of the same question count."""
    runs, removed, left_out = [latest], list[str](), dict[str, list[str]]()
    for output, record in _earlier_records(latest) if last != 1 else ():
        if record.date == runs[-1].record.date:
            continue
        run = output.locate(record) or output.current(record.id)
        if run is None:
            removed.append(record.date)
        elif difference := _why_left_out(run.record, latest.record):
            left_out.setdefault(difference, []).append(record.date)
        else:
            runs.append(run)
        if len(runs) == last:
            break
    runs.reverse()
    records = [run.record for run in runs]
    # Old partitions are expired by removing their files, which is worth no word.
    removed = [day for day in removed if day > records[0].date]
    notes = [f"Left out, since the job had {why}: {_listed(sorted(days))}." for why, days in left_out.items()]
    if removed:
        notes.append(f"Left out, since files were removed: {_listed(sorted(removed))}.")
    explained = [*removed, *(day for days in left_out.values() for day in days)]
    notes += _gaps(sorted([*explained, *(record.date for record in records)]))
    return SeriesRuns(runs, notes + list(_other_settings(records)))


def _earlier_records(latest: Published) -> Iterator[tuple[Output, Record]]:
    """The results of the series before this one, newest first."""
    series = series_name(latest.record)
    wanted = set(folder_names(series))
    for output in _outputs(latest):
        partitions = [name for name in output.numbers() if wanted <= set(name.split(","))]
        records = filter(None, output.store.each(output.latest, partitions))
        for record in sorted(records, key=lambda record: (record.date, record.finished), reverse=True):
            if record.date < latest.record.date and series_name(record) == series:
                yield output, record


def _outputs(latest: Published) -> Iterator[Output]:
    """The run's own output and, where its path moves with the date, those of earlier days."""
    yield Output(latest.store)
    day = date.fromisoformat(latest.record.date)
    template, seen, misses = dated_path(latest.store.url, day), {latest.store.url}, 0
    while template and misses < DAYS_BACK and day > date.min:
        day, misses = day - timedelta(days=1), misses + 1
        store = Store(templates.with_date(template, Period.of(day)), latest.store.options)
        if store.url not in seen and store.info(MARKER):
            misses = 0
            yield Output(store)
        seen.add(store.url)


def _why_left_out(earlier: Record, latest: Record) -> str | None:
    """What keeps an earlier run's bands from standing beside the latest one's."""
    theirs, ours = earlier.table_layout, latest.table_layout
    if theirs.by_lower.keys() != ours.by_lower.keys():
        return f"the keys by = {list(theirs.by)}"
    for name, old, new in (("x", earlier.x, latest.x), ("y", earlier.y, latest.y)):
        if (old or "").lower() != (new or "").lower():
            return f"{name} = {old!r}" if old else "no x"
    if working(theirs.x) != working(ours.x):
        return f"x as {theirs.x}"
    for name, key in theirs.by_lower.items():
        if working(key.type) != working(ours.by_lower[name].type):
            return f"the key {name!r} as {key.type}"
    return None


def _gaps(dates: Sequence[str]) -> list[str]:
    """A note on the stretches without a run that are longer than the series' usual step."""
    steps = list(pairwise(map(date.fromisoformat, dates)))
    if not steps:
        return []
    usual, one_day = median_low(after - before for before, after in steps), timedelta(days=1)
    gaps = [(before + one_day, after - one_day) for before, after in steps if after - before > 1.5 * usual]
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


def _listed(dates: Sequence[str]) -> str:
    more = f" and {len(dates) - _NAMED:,} more" if len(dates) > _NAMED else ""
    return ", ".join(dates[:_NAMED]) + more
