"""What `qband history` prints: for each check and level, the worst groups with their sparklines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import click
import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.errors import printable
from qband_dist.results.history.history import SeriesHistory
from qband_dist.view.model.history_trends import TRENDS, Trends
from qband_dist.view.model.run_states import RESOLUTIONS, RUN_STATES
from qband_dist.view.model.urgency import PROVEN_BREACHES
from qband_dist.view.model.values import texts
from qband_dist.view.model.worst_trends import TrendCounts, WorstTrends
from qband_dist.view.terminal.paragraphs import colour_of, paragraph
from qband_dist.view.words.drift import drift_sentences
from qband_dist.view.words.formatting import objective, run_name
from qband_dist.wording import counted, counts, group_name, in_the_last, number, quantile, span

_BARS, _NO_BOUND, _ABSENT = "▁▂▃▄▅▆▇█", "∞", " "
_MARKS = {
    "worse breach": "!",
    "breach": "X",
    "still open": "x",
    "no-data": "-",
    "undecided": "?",
    "recovered": "r",
    "partial pass": ",",
    "pass": ".",
}
_WHY_RESOLVED = {"passed": "by a pass", "recovered": "as recovered", "faded": "as faded"}
_IN_WORDS = {
    "new-breach": "went into breach",
    "old-breach": "in breach throughout",
    "worse": "got worse",
    "no-data": "without rows now",
    "resolved": "no longer in breach",
    "better": "got better",
    "unproven": "with no proven drift",
}
_INDENT, _LABEL = "  ", 9
_ROOM_FOR_ENDS = 24  # after a sparkline, for its first and last value


def history_lines(
    worst: WorstTrends, *, limit: int, width: int | None, notes: Sequence[str]
) -> Iterator[str]:
    """`limit` is the groups of each section, and 0 for all. Without a `width`, no sparkline is folded."""
    history, sections = worst.history, worst.sections
    dates, latest = history.dates, history.records[-1]
    prose = partial(paragraph, width=width or 100)

    yield from prose(run_name(latest), bold=True)
    yield from prose(_extent(history, worst.n_segments))
    for text in _about_gate(history):
        yield ""
        yield from prose(text)
    runs_in_line = max(width - len(_INDENT) - _LABEL - _ROOM_FOR_ENDS, 30) if width else len(dates)
    for section in sections:
        yield ""
        yield from prose(_title(history, section), bold=True)
        yield from prose(_tally(worst.counts[section.subject]))
        shown = section.order[: limit or None]
        for group, name in zip(shown.tolist(), _names(history, shown), strict=True):
            yield ""
            yield from prose(name)
            yield from prose(_story(history, section, group), indent=_INDENT)
            yield from _sparklines(section, group, runs_in_line)
        if left_out := worst.counts[section.subject].segments.total() - len(shown):
            yield ""
            yield from prose(f"Left out: {left_out:,} more; --limit 0 shows all.")
    yield ""
    yield from prose(_legend(history, has_verdicts=any(section.check_name for section in sections)))
    for note in notes:
        yield from prose(f"Note: {note}")


def _extent(history: SeriesHistory, n_segments: int) -> str:
    dates, window = history.dates, history.records[-1].settings.window
    runs = counted(len(dates), "run")
    if len(dates) > 1:
        runs += f" from {dates[0]} to {dates[-1]}"
    if window:
        runs += f" ({window.zone}) with a window of {span(window.duration)}"
    return f"{runs}, {counted(n_segments, 'segment')}."


def _about_gate(history: SeriesHistory) -> Iterator[str]:
    """The last decision and the earlier ones. The drifts below are no evidence for either."""
    *earlier, last = (record.summary for record in history.records)
    if last.gate:
        decisions = Counter[str](summary.gate for summary in earlier if summary.gate)
        before = f" In the runs before: {counts(decisions)}." if decisions else ""
        yield f"{printable(last.gate_line)}{before}"
        yield "What follows compares the canary with its own earlier runs, not with the baseline."


def _tally(found: TrendCounts) -> str:
    text = counts(
        {_IN_WORDS.get(word, word): found.segments[word] for word in TRENDS if word in found.segments}
    )
    worse = found.told_again
    return f"{text}; the last run told {counted(worse, 'breach')} again as worse" if worse else text


def _title(history: SeriesHistory, section: Trends) -> str:
    name = section.check_name
    if name is None:
        return f"{quantile(section.gamma)} of {history.records[-1].y}"
    for record in reversed(history.records):
        if check := record.settings.check_named(name):
            return f"Check: {name} ({objective(check, record)})"
    return f"Check: {name}"


def _legend(history: SeriesHistory, has_verdicts: bool) -> str:
    sentences = ["One mark for each run, oldest first."]
    if has_verdicts:
        marks = "; ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items())
        sentences.append(f"Verdicts: {marks}.")
    sentences += [
        f"A segment's two bounds share a scale; {_NO_BOUND} is no bound, and a blank is no band.",
        "A drift is proven where the last band and the first do not overlap.",
    ]
    window = history.records[-1].settings.window
    if window and window.periods > 1:
        sentences.append(
            f"Bounds and drifts are of whole windows, which share rows: an incident stays in them for "
            f"{span(window.duration)}, and a short one may not show."
        )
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
    dates, window = history.dates, history.records[-1].settings.window
    sentences = [*_life_of_breach(dates, section, group), *drift_sentences(dates, section, group)]
    if (seen := section.last_seen[group]) < len(dates) - 1:
        sentences.append(f"No usable row after {dates[seen]}." if seen >= 0 else "No usable row in any run.")
    elif window and section.gone_quiet[group]:
        sentences.append(f"No usable row {in_the_last(window.schedule.every)}.")
    return " ".join(sentences)


def _life_of_breach(dates: Sequence[str], section: Trends, group: int) -> Iterator[str]:
    """Since when a group's breach is open and when it got worse, or when the last one was resolved and why."""
    runs, states = section.runs, section.states[group]
    breaches = np.flatnonzero(np.isin(states, [RUN_STATES.index(state) for state in PROVEN_BREACHES]))
    proven = f"proven in {len(breaches)} of {counted(len(dates), 'run')}"
    if runs.breach_open[group, -1]:
        since = section.breach_since[group]
        yield f"In breach since {since}; {proven}." if since else f"In breach; {proven}."
        worse = np.flatnonzero(runs.worse[group])
        if len(worse) and runs.breach_open[group, worse[-1] :].all():
            yield f"Told again as worse on {dates[worse[-1]]}."
        return
    if len(breaches):
        yield f"Last in breach on {dates[breaches[-1]]}; {proven}."
    if len(resolved := np.flatnonzero(runs.resolved_as[group] >= 0)):
        why = _WHY_RESOLVED[RESOLUTIONS[runs.resolved_as[group, resolved[-1]]]]
        yield f"Resolved on {dates[resolved[-1]]}, {why}."
    if states[-1] == RUN_STATES.index("recovered"):
        yield "The window still has rows from before its alert was resolved."


def _sparklines(section: Trends, group: int, runs_in_line: int) -> Iterator[str]:
    """A long history is folded, so that the marks of one run stay above each other."""
    bounds = {"upper": section.bounds.upper[group], "lower": section.bounds.lower[group]}
    both = np.concatenate(list(bounds.values()))
    finite = both[np.isfinite(both)]
    scale = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    for start in range(0, section.states.shape[1], runs_in_line):
        part = slice(start, start + runs_in_line)
        if section.check_name is not None:
            marks = map(_mark, section.states[group, part].tolist())
            yield f"{_INDENT}{'verdict':<{_LABEL}}{''.join(marks)}".rstrip()
        for label, values in bounds.items():
            yield f"{_INDENT}{label:<{_LABEL}}{sparkline(values[part], *scale)}  {_ends(values[part])}".rstrip()


def _mark(code: int) -> str:
    return _ABSENT if code < 0 else click.style(_MARKS[RUN_STATES[code]], fg=colour_of(RUN_STATES[code]))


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
