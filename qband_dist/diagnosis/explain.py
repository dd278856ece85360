"""Explaining one segment: find its rows and what to ask of them, look for suspects in a sample, and count those."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date as Date

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import convert, working
from qband_dist.diagnosis.answers import Count, Explanation, Tallied, answer_to, count_of
from qband_dist.diagnosis.aspects import aspects_of
from qband_dist.diagnosis.candidates import Candidates
from qband_dist.diagnosis.questions import Asker, Question
from qband_dist.diagnosis.sample import Sample, draw_sample, in_one_type
from qband_dist.diagnosis.search import Suspect, suspects_of
from qband_dist.diagnosis.segment import Part, Segment, chosen_keys, parts_of, splits_of
from qband_dist.engine.plan.plan import Plan, make_plan, recorded_files
from qband_dist.engine.plan.survey import nothing_to_read
from qband_dist.engine.runtime import sizing
from qband_dist.engine.runtime.executor import Executor
from qband_dist.errors import InputError, JobError, QbandError, suggest
from qband_dist.job.job import Job
from qband_dist.period import Period
from qband_dist.results.alerts import Entry, cut_key, read_alerts
from qband_dist.results.comparable import Question as Asked
from qband_dist.results.comparable import why_not_comparable
from qband_dist.results.series import Series
from qband_dist.results.settings import RecordedSettings
from qband_dist.tables.text import exact_texts, json_values

_SAMPLE_BYTES = 16e6, 128e6  # the least and the most
_KINDS = ("breach", "missing-rows", "up", "down")


def explain(
    job: Job, *, group: Mapping[str, Sequence[str]], check: str | None, date: str | Date | None
) -> Explanation:
    """Nothing is written, and no cluster is used. Without a date, it is that of the job's latest run."""
    try:
        return _explain(job, group, check, _period(job, date))
    except QbandError as error:
        error.args = (job.scrub(str(error)),)
        raise


def _period(job: Job, date: str | Date | None) -> Period:
    period = job.schedule.period(date)
    latest = None if date else Series.of_job(job, period).newest()[0]
    return job.schedule.recorded(latest.record.date) if latest else period


def _explain(job: Job, group: Mapping[str, Sequence[str]], check: str | None, period: Period) -> Explanation:
    if not job.gives_verdicts:
        raise JobError("The job has no limit to hold rows against. Add a [[check]] or a [baseline].")
    if check is not None and check not in (names := [each.name for each in job.check]):
        cure = suggest(check, names) if names else "It has none, so leave out --check."
        raise JobError(f"The job has no check {check!r}. {cure}")
    plan, notes = make_plan(job, period), list[str]()
    keys = chosen_keys(plan, group)
    if not (parts := parts_of(plan, splits_of(plan), keys)):
        raise nothing_to_read(plan.job, plan.window)
    alerts = _open_alerts(plan, keys, notes)
    if (
        check is None
        and plan.earlier.baseline
        and (not alerts or any(not each.check_name for each in alerts))
    ):
        parts += _stored_baseline(job, plan, keys)
    segment = Segment(keys, parts)
    questions = Asker(plan, segment).questions(alerts, check)
    if any(each.check_name is None and each.compared is None for each in questions):
        notes.append(
            "The baseline's rows cannot be read again, so a value may be named that was no better then."
        )

    candidates = Candidates.of(plan)
    sample = draw_sample(
        segment,
        candidates.columns,
        candidates.further,
        wanted=_rows_of(questions),
        most_bytes=_sample_bytes(job),
        seed=job.band.seed,
    )
    not_tried = candidates.not_tried | sample.unreadable
    y = segment.each(lambda rows: rows.y)[sample.rows]
    aspects = aspects_of(candidates, sample, y=y, zone=str(job.schedule.zone), not_tried=not_tried)
    answers = []
    for question in questions:
        # That a missing row lacks its x is no finding.
        tried = [each for each in aspects if question.side != "missing" or each.name != candidates.x]
        suspects = list(suspects_of(question, tried, sample))
        batches = _columns_of(suspects, segment, candidates, sample, _rows_of([question]))
        answers.append(answer_to(question, _tallied(question, suspects, batches), job.schedule.every))
    if not sample.is_whole:
        notes.append(
            f"The values were chosen on a random {len(sample.rows):,} of the rows, and counted on all."
        )
    notes += [f"Not tried: {name}. {why}" for name, why in not_tried.items()]
    return Explanation(
        job=job.name,
        date=str(period),
        group=dict(zip(plan.layout.keys.names, (json_values(key)[0] for key in keys), strict=True)),
        answers=answers,
        columns_tried=[aspect.name for aspect in aspects],
        notes=list(map(job.scrub, notes)),
    )


def _open_alerts(plan: Plan, keys: list[pa.Array], notes: list[str]) -> list[Entry]:
    """The segment's, in the run of the plan's period if there is one. They say which window and which way to look."""
    date = str(plan.period)
    runs = plan.series.runs(before=str(plan.period.moved(plan.period.length)))
    result = next((run.result for run in runs), None)
    ours = Asked(plan.layout, plan.job.input.x, plan.job.input.y)
    if (
        not result
        or result.record.date != date
        or why_not_comparable(Asked.of(result.record), ours, exact_types=False)
    ):
        return []
    if result.record.work != plan.work:
        notes.append(
            f"The job or its input has changed since the run of {date}, so counts may differ from the alert's."
        )
    texts = {
        name.lower(): cut_key(exact_texts(key)[0]) for name, key in zip(plan.layout.by, keys, strict=True)
    }
    alerts = read_alerts(result, _KINDS, asked_for=(), excerpt=result.excerpt_for(plan.layout, keys, 1)).open
    return [
        each
        for each in alerts.values()
        if {name.lower(): text for name, text in each.key_texts.items()} == texts
    ]


def _stored_baseline(job: Job, plan: Plan, keys: list[pa.Array]) -> list[Part]:
    """The segment's rows in the baseline's run, if this job made that run and its files are still as they were."""
    assert plan.earlier.baseline
    record = plan.earlier.baseline.record
    with suppress(InputError, JobError, pa.ArrowInvalid):
        then = make_plan(job, record.period)
        settings, files = RecordedSettings.of(then.job), set(record.input.files)
        is_same_job = (settings.input, settings.window) == (record.settings.input, record.settings.window)
        if is_same_job and files <= set(recorded_files(then.job, then.input).files):
            paths = {file.path for file in files}
            splits = [split for split in splits_of(then) if job.scrub(split.file.url) in paths]
            parts = parts_of(then, splits, then.layout.adopt_keys(plan.layout, keys), as_baseline=True)
            x_type = working(plan.layout.x)
            return [part._replace(rows=replace(part.rows, x=convert(part.rows.x, x_type))) for part in parts]
    return []


def _rows_of(questions: Sequence[Question]) -> Flags:
    sets = [flags for each in questions for flags in (each.asked, each.compared) if flags is not None]
    return np.asarray(np.logical_or.reduce(sets))


def _sample_bytes(job: Job) -> float:
    """The search takes several times as much."""
    given = job.cluster.memory_limit
    memory = sizing.usable_bytes(given) if given else Executor().memory_per_task()
    return float(np.clip((memory - sizing.WORKER_BYTES) / 8, *_SAMPLE_BYTES))


def _columns_of(
    suspects: Sequence[Suspect], segment: Segment, candidates: Candidates, sample: Sample, wanted: Flags
) -> Iterator[tuple[Ints, Mapping[str, pa.ChunkedArray]]]:
    """The suspects' columns for all wanted rows, with the numbers of those rows."""
    columns = list(dict.fromkeys(suspect.aspect.column for suspect in suspects))
    if sample.is_whole:
        yield sample.rows, sample.columns
    elif columns:
        for rows, table in segment.read([column.read_as for column in columns], candidates.further, wanted):
            yield rows, in_one_type(table, columns)


def _tallied(
    question: Question,
    suspects: Sequence[Suspect],
    batches: Iterable[tuple[Ints, Mapping[str, pa.ChunkedArray]]],
) -> list[Tallied]:
    counts = np.zeros((len(suspects), 3, 2), np.int64)
    for rows, columns in batches:
        asked, beyond = question.asked[rows], question.beyond[rows]
        compared = np.zeros_like(asked) if question.compared is None else question.compared[rows]
        left = asked
        for place, suspect in enumerate(suspects):
            has_it = suspect.holds(columns[suspect.aspect.column.read_as])
            left = left & ~has_it
            counts[place] += [count_of(each, beyond) for each in (asked & has_it, left, compared & has_it)]
    return [
        Tallied(suspect, *map(Count._make, its))
        for suspect, its in zip(suspects, counts.tolist(), strict=True)
    ]
