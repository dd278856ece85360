"""What `qband history` prints: for each check and level, the worst groups with their sparklines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import ROUND_DOWN, Context
from functools import partial

import click
import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.monitor.statuses import VERDICTS
from qband_dist.results.history.history import SeriesHistory
from qband_dist.view.model.history_trends import TRENDS, Trends
from qband_dist.view.model.values import texts
from qband_dist.view.terminal.paragraphs import paragraph
from qband_dist.view.words.formatting import objective, run_name
from qband_dist.wording import counted, counts, exact_percent, group_name, number, quantile

_BARS, _NO_BOUND, _ABSENT = "▁▂▃▄▅▆▇█", "∞", " "
_MARKS = {"breach": "X", "no-data": "-", "undecided": "?", "partial pass": ",", "pass": "."}
_COLOURS = {"breach": "red", "no-data": "yellow", "partial pass": "green", "pass": "green"}
_IN_WORDS = {
    "new-breach": "went into breach",
    "old-breach": "in breach throughout",
    "worse": "got worse",
    "no-data": "without rows now",
    "resolved": "no longer in breach",
    "better": "got better",
    "unproven": "with no proven drift",
}
_ROUNDED_DOWN = Context(prec=3, rounding=ROUND_DOWN)
_INDENT, _LABEL = "  ", 9
_ROOM_FOR_ENDS = 24  # after a sparkline, for its first and last value


def history_lines(
    history: SeriesHistory, sections: Sequence[Trends], *, limit: int, width: int | None, notes: Sequence[str]
) -> Iterator[str]:
    """`limit` is the groups of each section, and 0 for all. Without a `width`, no sparkline is folded."""
    dates, latest = history.dates, history.records[-1]
    prose = partial(paragraph, width=width or 100)

    yield from prose(run_name(latest), bold=True)
    span = f" from {dates[0]} to {dates[-1]}" if len(dates) > 1 else ""
    yield from prose(f"{counted(len(dates), 'run')}{span}, {counted(history.n_groups, 'segment')}.")
    runs_in_line = max(width - len(_INDENT) - _LABEL - _ROOM_FOR_ENDS, 30) if width else len(dates)
    for section in sections:
        yield ""
        yield from prose(_title(history, section), bold=True)
        tally = Counter(TRENDS[trend] for trend in section.trend[section.order].tolist())
        yield from prose(counts({_IN_WORDS.get(word, word): count for word, count in tally.items()}))
        shown = section.order[: limit or None]
        for group, name in zip(shown.tolist(), _names(history, shown), strict=True):
            yield ""
            yield from prose(name)
            yield from prose(_story(history, section, group), indent=_INDENT)
            yield from _sparklines(section, group, runs_in_line)
        if len(shown) < len(section.order):
            yield ""
            yield from prose(f"Left out: {len(section.order) - len(shown):,} more; --limit 0 shows all.")
    yield ""
    yield from prose(_legend(any(section.check_name for section in sections)))
    for note in notes:
        yield from prose(f"Note: {note}")


def _title(history: SeriesHistory, section: Trends) -> str:
    name = section.check_name
    if name is None:
        return f"{quantile(section.gamma)} of {history.records[-1].y}"
    for record in reversed(history.records):
        if check := record.settings.check_named(name):
            return f"Check: {name} ({objective(check, record)})"
    return f"Check: {name}"


def _legend(has_verdicts: bool) -> str:
    sentences = ["One mark for each run, oldest first."]
    if has_verdicts:
        marks = ", ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items())
        sentences.append(f"Verdicts: {marks}.")
    sentences += [
        f"A segment's two bounds share a scale; {_NO_BOUND} is no bound, and a blank is no band.",
        "A drift is proven where the last band and the first do not overlap.",
    ]
    return " ".join(sentences)


def _names(history: SeriesHistory, groups: Ints) -> list[str]:
    columns = [texts(key.take(groups), exact=True) for key in history.keys]
    names = []
    for place, x in enumerate(texts(history.x.take(groups), null="")):
        keys = {name: column[place] for name, column in zip(history.layout.by, columns, strict=True)}
        name = group_name(keys)
        names.append(f"{name}, at {history.records[-1].x} {x}" if x else name)
    return names


def _story(history: SeriesHistory, section: Trends, group: int) -> str:
    """What became of a group, and since when."""
    dates, trend, drift = history.dates, TRENDS[section.trend[group]], section.drift
    breaches = np.flatnonzero(section.verdicts[group] == VERDICTS.index("breach"))
    proven = f"proven in {len(breaches)} of {counted(len(dates), 'run')}"
    sentences = []
    if trend in ("new-breach", "old-breach"):
        since = section.breach_since[group]
        sentences.append(f"In breach since {since}; {proven}." if since else f"In breach; {proven}.")
    elif len(breaches):
        sentences.append(f"Last in breach on {dates[breaches[-1]]}; {proven}.")
    if size := drift.size[group]:
        proven_size = float(_ROUNDED_DOWN.create_decimal(abs(size)))
        amount = f"by at least {number(proven_size)}" if np.isfinite(size) else "without bound"
        sentences.append(
            f"{'Up' if size > 0 else 'Down'} {amount} from {dates[drift.reference[group]]}, "
            f"since {dates[drift.since[group]]}."
        )
        if section.dropped.differs[group]:
            then, now = section.dropped.then[group], section.dropped.now[group]
            sentences.append(
                f"That holds only for the usable rows: {exact_percent(now, beside=then)} are missing now, against "
                f"{exact_percent(then, beside=now)} then."
            )
    if (seen := section.last_seen[group]) < len(dates) - 1:
        sentences.append(f"No usable row after {dates[seen]}." if seen >= 0 else "No usable row in any run.")
    return " ".join(sentences)


def _sparklines(section: Trends, group: int, runs_in_line: int) -> Iterator[str]:
    """A long history is folded, so that the marks of one run stay above each other."""
    bounds = {"upper": section.bounds.upper[group], "lower": section.bounds.lower[group]}
    both = np.concatenate(list(bounds.values()))
    finite = both[np.isfinite(both)]
    scale = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    for start in range(0, section.verdicts.shape[1], runs_in_line):
        part = slice(start, start + runs_in_line)
        if section.check_name is not None:
            marks = map(_mark, section.verdicts[group, part].tolist(), section.in_part[group, part].tolist())
            yield f"{_INDENT}{'verdict':<{_LABEL}}{''.join(marks)}".rstrip()
        for label, values in bounds.items():
            yield f"{_INDENT}{label:<{_LABEL}}{sparkline(values[part], *scale)}  {_ends(values[part])}".rstrip()


def _mark(code: int, in_part: bool) -> str:
    if code < 0:
        return _ABSENT
    word = "partial pass" if in_part else VERDICTS[code]
    return click.style(_MARKS[word], fg=_COLOURS.get(word))


def sparkline(values: Floats, low: float, high: float) -> str:
    """One character for each value, on a scale from `low` to `high`."""

    def character(value: float) -> str:
        if not np.isfinite(value):
            return _ABSENT if np.isnan(value) else _NO_BOUND
        height = (value / 2 - low / 2) / (high / 2 - low / 2) if high > low else 0.4  # halves cannot overflow
        return _BARS[min(int(height * len(_BARS)), len(_BARS) - 1)]

    return "".join(map(character, values.tolist()))


def _ends(values: Floats) -> str:
    """The first and the last value of the runs that have a band."""
    present = values[~np.isnan(values)]
    ends = present[[0, -1]] if len(present) > 1 else present
    return " → ".join(number(value, 4) if np.isfinite(value) else "none" for value in ends.tolist())
