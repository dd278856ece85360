"""What a person should know about the window of a run: empty or skipped periods, null times, long blocks."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from math import log

from qband_dist.engine.plan.outlook import too_few_blocks
from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.stages.compute import Computed
from qband_dist.sources.ages import NO_TIME
from qband_dist.window import Window
from qband_dist.wording import counted

_NAMED = 3  # stretches in one warning


def about_window(plan: Plan, computed: Computed) -> Iterator[str]:
    if (window := plan.window) is None:
        return
    rows, cause = computed.rows_by_age, "input.filters, and " if plan.job.input.filters else ""
    if not rows[0]:
        yield f"The run's own period, {window.period}, has no rows. Check {cause}whether the input is late."
    for whose, ages in (
        ("window", range(1, window.size)),
        ("baseline", range(window.size, len(window.periods))),
    ):
        if empty := _empty_stretches(window, rows, ages):
            more = f" and {len(empty) - _NAMED:,} more" if len(empty) > _NAMED else ""
            yield (
                f"The {whose} has empty periods, with no rows for {', '.join(empty[:_NAMED])}{more}. "
                f"Check {cause}whether the input is complete."
            )
    if rows[NO_TIME]:
        yield f"{window.time} is null in {counted(rows[NO_TIME], 'row')} that the run met. Such rows lie in no window."
    if any(
        None in texts for key, texts in plan.input.key_texts.items() if key.lower() == window.time.lower()
    ):
        yield f"{window.time} is null in a partition of the input. Its rows lie in no window."
    yield from _about_unread(window, plan.earlier.previous_date)
    yield from _about_blocks(plan, computed)


def _about_unread(window: Window, previous_date: str | None) -> Iterator[str]:
    if previous_date is None:
        return
    length = window.period.length
    first = window.period.schedule.recorded(previous_date).moved(length)
    last = window.period.moved(-window.length)
    if first.begins < last.ends:
        named = str(last) if first >= last else f"{first}..{last}"
        yield f"No run has read {named}, which lies between the previous run and this window. Run it with --date."


def _empty_stretches(window: Window, rows: Mapping[int, int], ages: range) -> list[str]:
    """Newest first."""
    stretches = (list(run) for has_rows, run in groupby(ages, lambda age: rows[age] > 0) if not has_rows)
    return [window.words(run[0], run[-1] + 1) for run in stretches]


def _about_blocks(plan: Plan, computed: Computed) -> Iterator[str]:
    """A block whose rows are all past the limit multiplies a bet's wealth by at most 1 / budget."""
    if most := max(computed.tally.latest_blocks, default=0):
        budget = min(rule.budget for rule in plan.rules)
        if most == 1 or most * log(budget) > log(computed.method.alpha / 2):
            yield too_few_blocks(str(plan.job.input.block), most, are_alike=bool(computed.tally.dependent))
