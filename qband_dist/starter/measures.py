"""Choosing y, and the columns that say how often a row counts."""

import math
import re

import numpy as np

from qband_dist.arrays import Floats
from qband_dist.errors import InputError
from qband_dist.starter.choices import Choices, Setting
from qband_dist.starter.columns import Column, Reading
from qband_dist.starter.ranks import follows

_DURATIONS = {"latency", "duration", "elapsed", "taken", "rtt", "ttfb", "ttft", "runtime"}
_UNITS = {"ns", "us", "ms", "msec", "millis", "micros", "nanos", "sec", "secs", "seconds", "time"}
_OUTCOMES = {
    "y",
    "delay",
    "lag",
    "wait",
    "power",
    "price",
    "cost",
    "fare",
    "amount",
    "value",
    "result",
    "score",
}
SIZES = {"x", "size", "bytes", "tokens", "length", "count", "speed", "distance", "load", "weight", "items"}
STATUSES = {"status", "code", "error", "errors", "success", "failed", "ok", "level", "outcome"}
CALENDAR = {"year", "month", "week", "day", "hour", "minute", "date", "dt", "ds"}
_STARTS = {"start", "started", "begin", "received", "submitted", "created", "pickup"}
_ENDS = {"end", "ended", "finish", "finished", "complete", "completed", "stop", "dropoff"}
_RATE = re.compile(r"(^| )sampl(e|ing) ?(rate|interval|ratio|probability)$")
_COUNT = re.compile(r"((request|row|bucket|sample) )?(count|cnt)|(n|num) requests|occurrences")
# These may also be a size of the request.
_MAYBE_COUNT = re.compile(r"((n|num) )?(requests|rows|samples|hits)|n|freq(uency)?")
_MOST_BUCKETS = 200  # of a histogram
_LEAST_AUDIO_RATE = 8000  # a sound's sample rate has the same name
_AGGREGATES = {"avg", "average", "mean", "median", "sum", "total", "min", "max", "p"}  # p95 has the word p


def is_timing(column: Column) -> bool:
    """Whether its type or its name says that it is how long something took."""
    return column.kind == "duration" or column.is_about({*_DURATIONS, "time"}) or column.words[-1] in _UNITS


def is_rate(column: Column) -> bool:
    """Whether it is named like a sampler's rate, and may hold one."""
    values = column.numbers.values if _RATE.search(" ".join(column.words)) and column.numbers else np.empty(0)
    return bool(((values > 0) & (values < _LEAST_AUDIO_RATE)).any())


def measures(choices: Choices) -> list[Column]:
    """The free columns that hold quantities, and not names, codes or times."""
    return [
        column
        for column in choices.free()
        if not (column.is_identifier or column.words[-1] in STATUSES or set(column.words) <= CALENDAR)
        and not (is_rate(column) or column.times)
        and column.numbers
        and np.isfinite(column.numbers.values).any()
    ]


def choose_y(choices: Choices, wanted: str | None) -> Floats:
    """Returns its values in the sample."""
    if wanted is not None:
        return use_numbers(choices, "y", choices.named(wanted, "--y"), "as --y says")
    best = max(measures(choices), key=_merit_as_y, default=None)
    start, end = (
        next((each for each in choices.free() if each.is_about(words) and each.times), None)
        for words in (_STARTS, _ENDS)
    )
    if start and end and start is not end and not (best and _rank_of_name(best)[0] >= 3):
        return _use_difference(choices, start, end)
    if best is None:
        names = ", ".join(choices.columns)
        raise InputError(f"The input needs a column of numbers for y. Name one with --y. It has: {names}.")
    return use_numbers(choices, "y", best, _rank_of_name(best)[1])


def _rank_of_name(column: Column) -> tuple[int, str]:
    if column.kind == "duration":
        return 4, "it holds durations"
    if column.is_about(_DURATIONS):
        return 4, "its name is that of a duration"
    if column.words[-1] in _UNITS - {"time"}:
        return 3, "its name ends in a unit of time"
    if column.is_about(_OUTCOMES):
        return 2, "its name is that of an outcome"
    if column.words[-1] == "time":
        return 1, "its name is that of a duration"
    return -column.is_about(SIZES), "no name suggests a y, and these numbers vary most"


def _merit_as_y(column: Column) -> tuple[bool, int, float]:
    """Of several durations, the longest is likely the whole request's."""
    assert column.numbers
    rank, values = _rank_of_name(column)[0], column.numbers.values
    return (
        column.variety > 1,
        rank,
        np.quantile(values[np.isfinite(values)], 0.95) if rank > 0 else column.variety,
    )


def _use_difference(choices: Choices, start: Column, end: Column) -> Floats:
    assert start.times
    assert end.times
    name = choices.derive("duration_ms", f"(epoch_us({end.times.sql}) - epoch_us({start.times.sql})) / 1000")
    choices.settings["input.y"] = Setting(name, f"the time from {start.name} to {end.name}")
    return end.times.values - start.times.values


def use_numbers(choices: Choices, role: str, column: Column, why: str) -> Floats:
    """Make a column x or y, and return its values in the sample."""
    reading, reasons = column.numbers, [why]
    if reading is None:
        raise InputError(
            f"--{role} = {column.name!r} holds {column.kind}, and no numbers. Name another column."
        )
    if reading.is_derived:
        reasons.append("its numbers are kept as text")
    values = reading.values
    is_minus_one = values == -1
    if is_minus_one.any() and np.array_equal(is_minus_one, values < 0) and column.kind != "duration":
        reading = Reading(
            f"NULLIF({reading.sql}, -1)", np.where(is_minus_one, np.nan, values), is_derived=True
        )
        reasons.append("-1, its only negative value, is taken for a failure")
        if role == "y" and is_timing(column):
            choices.settings["input.missing_y"] = Setting("inf", "a failure counts as a time-out")
    choices.use(f"input.{role}", column, reading, reasons)
    return reading.values


def choose_sample_rate(choices: Choices) -> None:
    """Of several, the one with the shortest name: the others are those of earlier stages."""
    found = list(filter(is_rate, choices.free()))
    if not found:
        return
    choices.taken |= {each.name for each in found}
    column = min(found, key=lambda each: len(each.words))
    assert column.numbers
    expression, rates, reasons = (
        column.numbers.sql,
        column.numbers.values,
        ["its name says that the log is sampled"],
    )
    if np.nanmax(rates) <= 1 and rates[rates > 0].min() < 1:
        expression, rates = f"1 / NULLIF({expression}, 0)", 1 / np.where(rates > 0, rates, np.nan)
        reasons.append("it holds chances, and a rate is the n of 1 in n")
    if not ((rates >= 1) & (rates < np.inf)).all():
        expression = f"IF(isfinite({expression}), GREATEST({expression}, 1), 1)"
        reasons.append("a row without a rate is taken as not sampled")
    choices.use("input.sample_rate", column, Reading(expression, rates, expression != column.sql), reasons)
    why = "the largest that was seen. Write the largest that the sampler may use"
    choices.settings["input.max_sample_rate"] = Setting(math.ceil(np.nanmax(rates[np.isfinite(rates)])), why)


def choose_count(choices: Choices, y: Floats) -> None:
    """A wrong count makes bands too narrow, so one that is in doubt is only mentioned."""
    y_column = choices.columns.get(choices.settings["input.y"].value)
    is_bucket = bool(y_column and y_column.is_about({"bucket", "bin", "le"}))
    for column in choices.free():
        name = " ".join(column.words)
        if not ((_COUNT.fullmatch(name) or _MAYBE_COUNT.fullmatch(name)) and column.numbers):
            continue
        counts = column.numbers.values
        is_a_size = follows(counts, y) > 0 and not (is_bucket or "bucket" in column.words)
        if is_a_size or not ((counts >= 0) & (counts == np.floor(counts))).all():
            continue
        choices.taken.add(column.name)
        if y_column and y_column.is_about(_AGGREGATES):
            why = (
                f"{column.name} looks like a count, but {y_column.name} may be of many rows, and not of each"
            )
            choices.settings["input.count"] = Setting(None, why)
        elif _COUNT.fullmatch(name) or is_bucket or len(np.unique(y)) <= _MOST_BUCKETS:
            why = "by its name, each row stands for so many. If not, take this out: bands would be too narrow"
            choices.use("input.count", column, column.numbers, [why])
        else:
            choices.settings["input.count"] = Setting(
                None, f"if each row stands for {column.name} rows, name that"
            )
        return
