"""What a run found, in numbers and in warnings."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from qband_dist.engine.gather import Part
from qband_dist.engine.plan import Plan
from qband_dist.engine.sweeps import TALLIES
from qband_dist.monitor.alerts import MOST_ENTRIES, group_text
from qband_dist.monitor.words import PROVEN


def summarise(plan: Plan, parts: Sequence[Part], receipts: Sequence[Any], simulations: int) -> dict[str, Any]:
    job, totals = plan.job, sum((Counter(receipt["totals"]) for receipt in receipts), Counter[str]())
    tallies = {
        key: sum((Counter(receipt["tallies"][key]) for receipt in receipts), Counter[str]())
        for key in TALLIES
    }
    groups = sum(part.groups for part in parts)
    found = tallies["verdicts"]["breach"] or any(tallies["changes"][change] for change in PROVEN)
    summary = {
        "job": job.name,
        "date": plan.date,
        "status": "published",
        "exit_status": 3 if found else 0,
        "output": job.scrub(plan.output.store.url),
        "partition": job.output.partition,
        "tables": plan.tables,
        "files": len(plan.listing.files),
        "files_skipped": len(plan.listing.skipped),
        "rows": sum(part.rows for part in parts),
        "rows_dropped": sum(part.dropped for part in parts),
        "groups": groups,
        "bands": groups * len(job.band.gammas),
        **{key: dict(tally.most_common()) for key, tally in tallies.items()},
        "crossed_fit_reversed": totals["crossed_fit_reversed"],
        "dependent": totals["dependent"],
        "too_large": [group for part in parts for group in part.too_large][:MOST_ENTRIES],
        "simulations": simulations + totals["simulations"],
    }
    return summary | {"warnings": [job.scrub(warning) for warning in _warnings(plan, summary)]}


def _warnings(plan: Plan, summary: dict[str, Any]) -> list[str]:
    job, warnings = plan.job, list(plan.history.notes)
    if skipped := plan.listing.skipped:
        named = sorted(skipped, key=lambda file: file[1] in ("hidden", "folder marker"))[:3]
        examples = ", ".join(f"{url.rpartition('/')[2]} ({reason})" for url, reason in named)
        warnings.append(
            f"Skipped {len(skipped):,} in the input, such as {examples}. `qband plan --json` lists all."
        )
    for key, last in _missing_ends(plan):
        warnings.append(
            f"The window ends at {key}={last}, and there is no such partition. Is the input late?"
        )
    for group in summary["too_large"]:
        warnings.append(
            f"Too large for a band: {group_text(group['group'])}, with {group['rows']:,} rows. "
            f"It needs {group['needs']}."
        )
    crossed, reversed_ = summary["outcomes"].get("crossed", 0), summary["crossed_fit_reversed"]
    # By chance alone, a share of alpha may be crossed.
    if crossed > max(2 * job.band.alpha, 0.25) * summary["bands"] and 2 * reversed_ > crossed:
        other = "decreasing" if job.band.direction == "increasing" else "increasing"
        warnings.append(
            f"{crossed:,} of {summary['bands']:,} bands are crossed, and {reversed_:,} of those fit the other "
            f'direction. Did you mean band.direction = "{other}"?'
        )
    if summary["dependent"]:
        warnings.append(
            f"In {summary['dependent']:,} of {summary['bands']:,} bands, rows with the same {job.input.block} are "
            "clearly alike (see dispersion in groups). The guarantee needs independent rows, "
            "so those bands may be too narrow."
        )
    if summary["rows_dropped"] > 0.01 * summary["rows"]:
        warnings.append(
            f"{summary['rows_dropped']:,} rows without a usable x or y were left out; the bands describe the others."
        )
    return warnings


def _missing_ends(plan: Plan) -> Iterator[tuple[str, str]]:
    """Partition keys whose window ends on a day that has no folder."""
    for key, op, value in (term for terms in plan.job.input.filters for term in terms):
        texts = plan.listing.key_texts.get(key, {str(value)})
        if op == "<=" and re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(value)) and str(value) not in texts:
            yield key, value
