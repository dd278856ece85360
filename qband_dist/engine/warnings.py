"""What a person should know about a run, each with its cure."""

import re
from collections.abc import Iterator

from qband_dist.engine.compute import Computed
from qband_dist.engine.plan import Plan
from qband_dist.results.formats import FORMAT_VERSION
from qband_dist.results.summary import Summary
from qband_dist.wording import counted, group_name


def warnings_about(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    yield from plan.notes
    yield from _about_files(plan)
    yield from _about_bands(plan, summary)
    yield from _about_blocks(plan, computed, summary)
    yield from _about_rows(plan, computed)
    yield from _about_checks(plan, computed, summary)


def _about_files(plan: Plan) -> Iterator[str]:
    if skipped := plan.input.skipped:
        named = sorted(skipped, key=lambda file: file[1] in ("hidden", "folder marker"))[:3]
        examples = ", ".join(f"{url.rpartition('/')[2]} ({reason})" for url, reason in named)
        yield f"Skipped {len(skipped):,} in the input, such as {examples}. `qband plan --json` lists all."
    for key, operator, value in (term for terms in plan.job.input.filters for term in terms):
        ends_on_a_day = operator == "<=" and re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(value))
        if ends_on_a_day and key in plan.input.key_texts and str(value) not in plan.input.key_texts[key]:
            yield f"The window ends at {key}={value}, and there is no such partition. Is the input late?"


def _about_bands(plan: Plan, summary: Summary) -> Iterator[str]:
    for group in summary.too_large:
        yield f"Too large for a band: {group_name(group.group)}, with {group.rows:,} rows. It needs {group.needs}."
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
            'groups), so those bands may be too narrow. Set band.independent = "blocks", whose bands hold on such rows.'
        )
    elif summary.dependent:
        yield (
            f"In {summary.dependent:,} {of_bands}, neighbouring blocks of {block} are clearly alike (see dependent in "
            "groups), so those bands may be too narrow. Choose longer blocks for input.block."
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
        yield f"{block} is null in {counted(summary.rows_null_block, 'row')}. Such rows are one block in each group."
    if block and plan.marker.format_version < FORMAT_VERSION and plan.job.band.independent == "blocks":
        yield "This output is in format 1, which lacks the columns about blocks. `qband upgrade` adds them."


def _about_rows(plan: Plan, computed: Computed) -> Iterator[str]:
    rows, job = computed.rows, plan.job
    if rows.dropped:
        lacking = "x or y" if job.input.x else "y"
        left_out = f"{counted(rows.dropped, 'row')} without a usable {lacking}"
        yield f"{left_out} {'was' if rows.dropped == 1 else 'were'} left out; the bands describe the others."
    if rows.timeouts_without_x and job.input.missing_y == "inf":
        yield (
            f'{job.input.x} is missing in {counted(rows.timeouts_without_x, "time-out")}, and missing_y = "inf" '
            'cannot put such rows in a band or in a check at every x. A check with scope = "overall", one limit and no '
            "x_range counts them, and so does a job without input.x."
        )


def _about_checks(plan: Plan, computed: Computed, summary: Summary) -> Iterator[str]:
    for rule, check in zip(plan.rules, summary.checks, strict=True):
        if not check.verdicts:
            yield f"The check {rule.name!r} is for no group. Check its where."
        if rule.table and check.limits_unmatched:
            tally = computed.tally.checks.get(rule.name)
            used = set(tally.limits_used if tally else ())
            example = next(row for row in range(len(rule.table.rows)) if row not in used)
            yield (
                f"No group matches {counted(check.limits_unmatched, 'key')} in the limits of {rule.name!r}, such as "
                f"{rule.table.name_of(example, plan.layout)}. Check the spelling, unless such groups had no rows."
            )
    if plan.job.baseline and plan.job.baseline.filters and not summary.baseline_rows:
        yield "No usable row matches baseline.filters, so nothing is compared. Check them, and --date."
