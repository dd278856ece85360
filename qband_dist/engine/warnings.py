"""What a person should know about a run, each with its cure."""

import itertools
from collections.abc import Iterator
from math import comb

from qband_dist.engine.plan.outlook import about_gate
from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.stages.compute import Computed
from qband_dist.engine.stages.tally import CheckTally
from qband_dist.engine.window_warnings import about_window
from qband_dist.monitor.rules import Rule
from qband_dist.results.summary import CheckSummary, Summary
from qband_dist.sources.partitions import has_day
from qband_dist.sources.written_dates import day_in
from qband_dist.wording import counted, group_name

_NAMED = 5  # values in one warning
_WHY_UNDECIDED = {
    "outside-limit": "no usable row has an x at which its limit applies. Check x_range and the limit's line",
    "no-limit": "none has a limit",
    "too-many-dropped": "too many rows are missing",
    "no-rows": "they have no usable row",
}


def warnings_about(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    yield from plan.notes
    yield from _about_files(plan)
    yield from about_window(plan, computed)
    yield from _about_bands(plan, computed, summary)
    yield from _about_blocks(plan, computed, summary)
    yield from _about_rows(plan, computed)
    for rule, check in zip(plan.rules, summary.checks, strict=True):
        yield from _about_check(plan, rule, check, computed.tally.checks.get(rule.name, CheckTally()))
    yield from _about_changes(plan, computed, summary)


def _about_files(plan: Plan) -> Iterator[str]:
    if skipped := plan.input.skipped:
        named = sorted(skipped, key=lambda file: file[1] in ("hidden", "folder marker"))[:3]
        examples = ", ".join(f"{url.rpartition('/')[2]} ({reason})" for url, reason in named)
        yield f"Skipped {len(skipped):,} in the input, such as {examples}. `qband plan --json` lists all."
    for key, operator, value in (term for terms in plan.job.input.filters for term in terms):
        last_day = day_in(value) if operator == "<=" and key in plan.input.key_texts else None
        if last_day and not has_day(plan.input.key_texts[key], last_day):
            yield f"The window ends at {key}={value}, and there is no such partition. Is the input late?"


def _about_bands(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    for group in summary.too_large:
        yield f"Too large for a band: {group_name(group.group)}, with {group.rows:,} rows. It needs {group.needs}."
    if infinite := computed.tally.with_infinite_y:
        yield (
            f"{infinite:,} of {summary.bands:,} bands lack a bound because too many rows have an infinite "
            f"{plan.job.input.y}, as time-outs do. More such rows would not give one."
        )
    band = plan.job.band
    crossed = summary.outcomes.get("crossed", 0)
    fit_reversed = summary.crossed_fit_reversed
    # By chance alone, a share of alpha may be crossed.
    if crossed > max(2 * band.alpha, 0.25) * summary.bands and 2 * fit_reversed > crossed:
        other = "decreasing" if band.direction == "increasing" else "increasing"
        yield (
            f"{crossed:,} of {summary.bands:,} bands are crossed, and {fit_reversed:,} of those fit the other "
            f'direction. Did you mean band.direction = "{other}"?'
        )


def _about_blocks(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    block, tally, of_bands = plan.job.input.block, computed.tally, f"of {summary.bands:,} bands"
    if summary.dependent and plan.job.band.independent == "rows":
        yield (
            f"In {summary.dependent:,} {of_bands}, rows with the same {block} are clearly alike (see dispersion in "
            "groups), so those bands may be too narrow and prove no pass. "
            "Bands of blocks hold on such rows: take out band.independent, kappa and family."
        )
    elif summary.dependent:
        yield (
            f"In {summary.dependent:,} {of_bands}, neighbouring blocks of {block} are clearly alike (see dependent in "
            "groups), so those bands may be too narrow and prove no pass. Choose longer blocks for input.block"
            + (", unless an outage in the window is the cause." if plan.window else ".")
        )
    if tally.short_of_blocks:
        yield (
            f"{tally.short_of_blocks:,} {of_bands} lack a bound for want of blocks; blocks_needed in groups says how "
            "many would give one. Read a longer window, or take shorter blocks if those are independent."
        )
    if tally.with_giant_block:
        yield (
            f"{tally.with_giant_block:,} {of_bands} lack a bound because one block holds most of their rows. "
            "Cap it with input.max_block_rows."
        )
    if summary.rows_null_block:
        yield f"{block} is null in {counted(summary.rows_null_block, 'row')}. Such rows are one block in each segment."


def _about_rows(plan: Plan, computed: Computed) -> Iterator[str]:
    lacking = "x or y" if plan.job.input.x else "y"
    for dropped, noun in ((computed.rows.dropped, "row"), (computed.rows.baseline_dropped, "baseline row")):
        if dropped:
            left_out = f"{counted(dropped, noun)} without a usable {lacking}"
            yield f"{left_out} {'was' if dropped == 1 else 'were'} left out; the bands describe the others."
    if computed.rows.sampled_out and not computed.rows.used:
        yield "input.sample_rate thinned out every usable row. Check max_sample_rate, or read a longer window."
    if computed.rows.minus_one and computed.rows.minus_one == computed.rows.negative:
        y = plan.job.input.y
        yield (
            f"{y} is -1 in {counted(computed.rows.minus_one, 'row')}, and negative in no other. If -1 marks a failure, "
            f'it must not count as the least value: add {y} = "NULLIF({y}, -1)" to [input.columns].'
        )


def _about_check(plan: Plan, rule: Rule, check: CheckSummary, tally: CheckTally) -> Iterator[str]:
    if not check.verdicts:
        yield f"The check {rule.name!r} is for no segment. Check its where."
    listed = [(choice.key, text) for choice in rule.where for text in choice.given]
    matched = set(tally.where_matched)
    if unmatched := [f"{key}={text}" for key, text in listed if (key, text) not in matched]:
        more = f" and {len(unmatched) - _NAMED:,} more" if len(unmatched) > _NAMED else ""
        yield (
            f"No segment has {', '.join(unmatched[:_NAMED])}{more}, which the where of {rule.name!r} lists. "
            "Check the spelling, unless such segments had no rows."
        )
    if rule.table and check.limits_unmatched:
        used = set(tally.limits_used)
        example = next(row for row in range(len(rule.table.rows)) if row not in used)
        yield (
            f"No segment matches {counted(check.limits_unmatched, 'key')} in the limits of {rule.name!r}, such as "
            f"{rule.table.name_of(example, plan.layout)}. Check the spelling, unless such segments had no rows."
        )
    if tally.undecided and not {"breach", "pass"} & check.verdicts.keys():
        reason, *others = tally.undecided
        why = _WHY_UNDECIDED[reason] if reason in _WHY_UNDECIDED and not others else "`qband show` says why"
        yield f"The check {rule.name!r} decides no segment: {why}."


def _about_changes(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    job, tally = plan.job, computed.tally
    yield from about_gate(job)
    compared = sum(
        count for change, count in summary.changes.items() if change not in ("no-baseline", "no-data")
    )
    if not summary.groups:  # which only a gate publishes
        yield "No current row was found. If the canary should have had traffic by now, check input.filters and --date."
    elif job.compares_rows and not summary.baseline_rows:
        if plan.window and plan.window.before:
            yield "No usable row lies in the stretch of baseline.before, so nothing is compared."
        else:
            yield "No usable row matches baseline.filters, so nothing is compared. Check them, and --date."
    elif (job.compares_rows or plan.earlier.baseline) and not compared:
        yield (
            "No segment has usable rows both now and in the baseline, at the same level, so nothing is compared. "
            "If a key of input.by tells the two apart, take it out."
        )
    elif 2 * (too_few := tally.too_few_units.total()) > compared:
        units, alpha = f"values of {job.unit}" if job.unit else "rows", job.alpha_of_changes(computed.groups)
        commonest = max(sorted(tally.too_few_units), key=tally.too_few_units.__getitem__)
        fewest = next(count for count in itertools.count(1) if comb(2 * count, count) >= 2 / alpha)
        yield (
            f"In {too_few:,} of {compared:,} comparisons no change could be proven, however large: "
            f"{commonest} {units} are too few for α = {alpha:.2g}, each comparison's share. "
            f"It takes at least {fewest} on each side, and more where they have few rows past the quantile."
        )
    elif compared and summary.changes.get("undecided") == compared and not tally.not_compared["missing-rows"]:
        yield "No comparison could have proven a change. `qband show` says why."
    if hidden := tally.not_compared["missing-rows"]:
        yield (
            f"In {hidden:,} of {compared:,} comparisons the usable rows have changed, but the missing rows could "
            "account for that, so they are undecided."
        )
