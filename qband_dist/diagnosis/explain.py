"""Explaining one segment: find its rows and what to ask of them, look for suspects in a sample, and count those."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date as Date
from functools import reduce

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import working
from qband_dist.diagnosis.answers import Count, Explanation, Tallied, answer_to, count_of
from qband_dist.diagnosis.aspects import Aspects
from qband_dist.diagnosis.candidates import Candidates
from qband_dist.diagnosis.choice import Group, chosen_keys, spelled_keys
from qband_dist.diagnosis.memory import Memory
from qband_dist.diagnosis.questions import Asker, Question
from qband_dist.diagnosis.sample import Sample, draw_sample
from qband_dist.diagnosis.search import Suspect, suspects_of
from qband_dist.diagnosis.segment import Part, Segment, as_baseline, parts_of, splits_of
from qband_dist.engine.plan.plan import Plan, make_plan, recorded_files
from qband_dist.engine.plan.survey import nothing_to_read
from qband_dist.errors import InputError, JobError, QbandError, suggest
from qband_dist.job.job import Job
from qband_dist.period import Period
from qband_dist.results.alerts import Alerts, Entry, cut_key
from qband_dist.results.comparable import Question as Asked
from qband_dist.results.comparable import why_not_comparable
from qband_dist.results.series import Series
from qband_dist.results.settings import RecordedSettings
from qband_dist.tables.text import exact_texts, json_values

_KINDS = ("breach", "missing-rows", "up", "down")


def explain(job: Job, *, group: Group, check: str | None, date: str | Date | None) -> Explanation:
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


def _explain(job: Job, group: Group, check: str | None, period: Period) -> Explanation:
    if not job.gives_verdicts:
        raise JobError("The job has no limit to hold rows against. Add a [[check]] or a [baseline].")
    if check is not None and check not in (names := [each.name for each in job.check]):
        cure = suggest(check, names) if names else "It has none, so leave out --check."
        raise JobError(f"The job has no check {check!r}. {cure}")
    plan, memory, notes = make_plan(job, period), Memory.of(job), list[str]()
    segment = _segment(plan, group, memory)
    alerts = _open_alerts(plan, segment.keys, notes)
    may_compare = check is None and not (alerts and all(each.check_name for each in alerts))
    if may_compare and plan.earlier.baseline:
        segment = Segment(segment.keys, segment.parts + _stored_baseline(job, plan, segment, memory))
    questions = Asker(plan, segment).questions(alerts, check)
    if any(each.check_name is None and each.compared is None for each in questions):
        notes.append(
            "The baseline's rows cannot be read again, so a value may be named that was no better then."
        )

    candidates = Candidates.of(plan)
    sample = draw_sample(
        segment,
        candidates,
        wanted=_rows_of(questions),
        most_bytes=memory.sample_bytes(len(segment)),
        seed=job.band.seed,
    )
    is_sampled = np.zeros(len(segment), np.bool_)
    is_sampled[sample.rows] = True
    aspects = Aspects(candidates, sample, y=segment.rows(is_sampled).y, zone=str(job.schedule.zone))
    answers = []
    for question in questions:
        # That a missing row lacks its x is no finding.
        left_out = candidates.x if question.side == "missing" else None
        tried = [each for each in aspects.tried if each.aspect.name != left_out]
        suspects = list(suspects_of(question, tried, sample))
        batches = _columns_of(suspects, segment, candidates, sample, _rows_of([question]))
        tallied = _tallied(question, suspects, batches)
        answers.append(answer_to(question, tallied, period=job.schedule.every, scrub=job.scrub))
    if not sample.is_whole:
        notes.append(
            f"The values were chosen on a random {len(sample.rows):,} of the rows, and counted on all."
        )
    notes += [f"Not tried: {name}. {why}" for name, why in aspects.not_tried.items()]
    return Explanation(
        job=job.scrub(job.name),
        date=str(period),
        group=dict(zip(plan.layout.keys.names, (json_values(key)[0] for key in segment.keys), strict=True)),
        answers=answers,
        columns_tried=list(dict.fromkeys(job.scrub(each.aspect.name) for each in aspects.tried)),
        notes=list(map(job.scrub, notes)),
    )


def _segment(plan: Plan, group: Group, memory: Memory) -> Segment:
    """The input's keys are only listed where `group` does not spell out those of a segment."""
    splits, keys = splits_of(plan), spelled_keys(plan, group)
    if keys is not None and (parts := parts_of(plan, splits, keys, memory)):
        return Segment(keys, parts)
    keys = chosen_keys(plan, group)
    if not (parts := parts_of(plan, splits, keys, memory)):
        raise nothing_to_read(plan.job, plan.window)
    return Segment(keys, parts)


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
    alerts = Alerts(result, _KINDS, result.excerpt_for(plan.layout, keys, 1))
    return [
        each
        for each in map(alerts.entry, alerts.open)
        if {name.lower(): text for name, text in each.key_texts.items()} == texts
    ]


def _stored_baseline(job: Job, plan: Plan, segment: Segment, memory: Memory) -> list[Part]:
    """The segment's rows in the baseline's run, if this job made that run and its files are still as they were."""
    assert plan.earlier.baseline
    record = plan.earlier.baseline.record
    try:
        then = make_plan(job, record.period)
    except (InputError, JobError):
        return []
    settings, files = RecordedSettings.of(then.job), set(record.input.files)
    is_same_job = (settings.input, settings.window) == (record.settings.input, record.settings.window)
    if not is_same_job or not files <= set(recorded_files(then.job, then.input).files):
        return []
    paths = {file.path for file in files}
    splits = [split for split in splits_of(then) if job.scrub(split.file.url) in paths]
    with suppress(InputError, pa.ArrowInvalid):
        keys = then.layout.adopt_keys(plan.layout, segment.keys)
        parts = parts_of(then, splits, keys, memory, held_rows=len(segment))
        return [as_baseline(part, working(plan.layout.x)) for part in parts]
    return []


def _rows_of(questions: Sequence[Question]) -> Flags:
    sets = [flags for each in questions for flags in (each.asked, each.compared) if flags is not None]
    return reduce(np.logical_or, sets)


def _columns_of(
    suspects: Sequence[Suspect], segment: Segment, candidates: Candidates, sample: Sample, wanted: Flags
) -> Iterator[tuple[Ints, Mapping[str, pa.ChunkedArray] | pa.Table]]:
    """The suspects' columns for all wanted rows, with the numbers of those rows."""
    columns = list(dict.fromkeys(suspect.aspect.column for suspect in suspects))
    if sample.is_whole:
        yield sample.rows, sample.columns
    elif columns:
        yield from segment.read(columns, candidates.further, wanted)


def _tallied(
    question: Question,
    suspects: Sequence[Suspect],
    batches: Iterable[tuple[Ints, Mapping[str, pa.ChunkedArray] | pa.Table]],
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
