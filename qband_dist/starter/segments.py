"""Choosing the keys that make a segment, and the x that y follows within one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qband_dist.arrays import Floats, Ints
from qband_dist.starter.choices import Choices, Setting
from qband_dist.starter.columns import Column
from qband_dist.starter.measures import CALENDAR, SIZES, STATUSES, is_timing, measures, use_numbers
from qband_dist.starter.ranks import explained_share, follows

_SEGMENTS = {
    "customer",
    "tenant",
    "account",
    "org",
    "service",
    "route",
    "endpoint",
    "operation",
    "model",
    "region",
}
_MOST_KEYS = 3
_FEW_VALUES = 16  # numbers with no more may be codes
_FIRST_KEY_ROWS, _FURTHER_KEY_ROWS = 20, 200  # that an average segment has to keep
_LEAST_GAIN = 0.005  # in the explained share of y, for a key whose name does not suggest it


def choose_keys(choices: Choices, y: Floats, wanted: Sequence[str]) -> Ints:
    """Returns each sampled row's segment."""
    segment = np.zeros(len(y), np.int64)
    if wanted:
        named = [choices.named(name, "--by") for name in wanted]
        choices.taken |= {column.name for column in named}
        choices.settings["input.by"] = Setting([column.name for column in named], "as --by says")
        for column in named:
            segment = _split(segment, column)
        return segment

    y_ranks, reasons = pd.Series(y).rank().to_numpy(), dict[str, str]()
    candidates = [column for column in choices.free() if _may_be_a_key(column)]
    while _own_keys([column for column in candidates if column.name in reasons]) < _MOST_KEYS:
        fewest_rows, explained = (
            _FURTHER_KEY_ROWS if reasons else _FIRST_KEY_ROWS,
            explained_share(segment, y_ranks),
        )
        merits = {}
        for column in candidates:
            finer = _split(segment, column)
            # A sample in which nearly every row has its own value says nothing of how many there are.
            if segment.max() < finer.max() < min(choices.rows / fewest_rows, 0.8 * len(y)):
                gain = explained_share(finer, y_ranks) - explained
                # Of two that explain as much, the one that makes fewer segments is the better.
                merits[column] = _is_suggested(column), gain / np.log2(1 + column.variety), gain
        best = max(merits, key=merits.__getitem__, default=None)
        if best is None:
            break
        is_suggested, _, gain = merits[best]
        if gain >= _LEAST_GAIN:
            reasons[best.name] = f"explains {gain:.0%} of y" if gain >= 0.01 else "explains a little of y"
        elif is_suggested:
            reasons[best.name] = "is a partition key" if best.sampled.is_key else "names a kind of segment"
        elif not reasons and best.kind == "text":
            reasons[best.name] = f"has {best.variety:,} values"
        else:
            break
        segment = _split(segment, best)
    choices.taken |= set(reasons)
    why = "; ".join(f"{name} {reason}" for name, reason in reasons.items())
    choices.settings["input.by"] = Setting(list(reasons), why or "no column parts the rows into segments")
    return segment


def _own_keys(keys: Sequence[Column]) -> int:
    """How many there are, without those that another key implies, as a city does its country."""
    return sum(
        not any(
            _split(other.codes, key).max() + 1 == len(np.unique(other.codes))
            for other in keys
            if other is not key
        )
        for key in keys
    )


def _is_suggested(column: Column) -> bool:
    """By its place, or by a name such as customer or customer_id."""
    words = column.words[:-1] if column.words[-1] in ("id", "name") else column.words
    return column.sampled.is_key or bool(words and words[-1] in _SEGMENTS)


def _may_be_a_key(column: Column) -> bool:
    """A status is no key: it is an outcome, and would hide slow rows in a segment of their own."""
    if column.kind not in ("text", "boolean", "integer") or column.is_about(STATUSES):
        return False
    if set(column.words) <= CALENDAR or column.times:
        return False
    if _is_suggested(column):
        return True
    if column.numbers:
        return column.variety <= _FEW_VALUES and not (column.is_about(SIZES) or is_timing(column))
    return not column.is_identifier


def _split(segment: Ints, column: Column) -> Ints:
    return np.asarray(pd.factorize(segment * (column.variety + 1) + column.codes)[0])


def choose_x(choices: Choices, y: Floats, segment: Ints, wanted: str | None) -> None:
    """Another duration is no x: it would rise with y in an outage, and so hide it."""
    if wanted == "":
        choices.settings["input.x"] = Setting(None, "as --x says")
        return
    if wanted is not None:
        column = choices.named(wanted, "--x")
        if column.times and not column.times.is_derived:
            choices.use("input.x", column, column.times, ["as --x says"])
            x = column.times.values
        else:
            x = use_numbers(choices, "x", column, "as --x says")
        correlation = follows(x, y, segment)
    else:
        found = {
            column: follows(column.numbers.values, y, segment)
            for column in measures(choices)
            if column.numbers and not is_timing(column)
        }
        best = max(found, key=lambda column: abs(found[column]), default=None)
        if best is None or not found[best]:
            choices.settings["input.x"] = Setting(
                None, "y follows no column, so each segment gets one interval"
            )
            return
        correlation = found[best]
        use_numbers(choices, "x", best, f"y follows it best: their rank correlation is {correlation:.2f}")
    direction, way = ("decreasing", "falls") if correlation < 0 else ("increasing", "rises")
    why = f"y {way} with x in the sample" if correlation else "the sample shows no direction: check it"
    choices.settings["band.direction"] = Setting(direction, why)
