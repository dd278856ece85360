"""What a run found, in numbers."""

from collections import Counter

from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.stages.compute import Computed
from qband_dist.engine.stages.tally import CheckTally, Tally
from qband_dist.engine.stages.too_large import MOST_NAMED
from qband_dist.engine.warnings import warnings_about
from qband_dist.job.job import Job
from qband_dist.monitor.causes import find_causes
from qband_dist.monitor.gate_decision import Decision, decide
from qband_dist.monitor.gate_words import GateSpeaker
from qband_dist.results.causes import WithCauses
from qband_dist.results.published import Excerpt, StoredFile
from qband_dist.results.summary import CheckSummary, Summary
from qband_dist.storage.store import Store


def summarise(plan: Plan, computed: Computed, staging: Store) -> Summary:
    """`staging` holds the files of `computed`."""
    job, tally, rows = plan.job, computed.tally, computed.rows
    all_rows = rows.used + rows.dropped + rows.thinned
    checks, every_check = [], CheckTally()
    for rule in plan.rules:
        found = tally.checks.get(rule.name, CheckTally())
        every_check.merge(found)
        checks.append(
            CheckSummary(
                name=job.scrub(rule.name),
                verdicts=dict(found.groups.most_common()),
                verdict_shares=_shares(found.rows, all_rows),
                limits_unmatched=len(rule.table.rows) - len(found.limits_used) if rule.table else 0,
                partial_passes=found.partial_passes,
                missing_rows=found.missing_rows,
                recovered=found.recovered,
                rows_judged=found.totals["judged"],
                rows_beyond=found.totals["beyond"],
                rows_missing=found.totals["unplaced"],
            )
        )
    ages = range(plan.window.size if plan.window else 0)
    staged = _staged(plan, computed, staging)
    shared, decision = _causes(plan, tally, staged), _decision(job, staged)
    summary = Summary(
        widespread=shared.widespread,
        causes=shared.causes,
        job=job.name,
        date=str(plan.period),
        window=plan.window and str(plan.window),
        empty_periods=sum(not computed.rows_by_age[age] for age in ages),
        exit_status=_exit_status(tally, decision and decision.gate),
        gate=decision and decision.gate,
        gate_reason=decision and job.scrub(decision.why),
        output=job.scrub(plan.output.store.url),
        partition={key: job.scrub(value) for key, value in job.output.partition.items()},
        tables=list(map(str, plan.tables)),
        files=len(plan.input.files),
        files_skipped=len(plan.input.skipped),
        rows=rows.used,
        rows_dropped=rows.dropped,
        rows_thinned=rows.thinned + rows.sampled_out,
        rows_sampled_out=rows.sampled_out,
        rows_null_block=rows.null_block,
        baseline_rows=rows.baseline,
        groups=computed.groups,
        bands=computed.groups * len(job.band.gammas),
        alpha=computed.method.promised_alpha,
        outcomes=dict(tally.outcomes.most_common()),
        kappa_methods=dict(tally.kappa_methods.most_common()),
        verdicts=dict(every_check.groups.most_common()),
        verdict_shares=_shares(every_check.rows, all_rows * len(checks)),
        checks=checks,
        limits_unmatched=sum(check.limits_unmatched for check in checks),
        partial_passes=every_check.partial_passes,
        missing_rows=every_check.missing_rows + tally.missing_rose,
        changes=dict(tally.changes.most_common()),
        alert_states=dict(tally.alert_states.most_common()),
        new_breaches=tally.new_breaches,
        worse=tally.worse,
        recovered=every_check.recovered,
        crossed_fit_reversed=tally.crossed_fit_reversed,
        dependent=tally.dependent,
        too_large=computed.too_large[:MOST_NAMED],
        simulations=tally.simulations,
    )
    return summary.model_copy(
        update={"warnings": list(map(job.scrub, warnings_about(plan, computed, summary)))}
    )


def _staged(plan: Plan, computed: Computed, staging: Store) -> Excerpt:
    files = [
        StoredFile(table, f"{table}/{name}") for table, names in computed.files.items() for name in names
    ]
    return Excerpt(store=staging, layout=plan.layout, files=files, old_run=None)


def _causes(plan: Plan, tally: Tally, staged: Excerpt) -> WithCauses:
    """The keys of all segments are read only where several alerts are open."""
    if tally.alert_states["new"] + tally.alert_states["ongoing"] < 2:
        return WithCauses()
    return find_causes(staged, date=str(plan.period), alerts_on=plan.job.alerts_on, scrub=plan.job.scrub)


def _decision(job: Job, staged: Excerpt) -> Decision | None:
    if job.gate is None:
        return None
    return decide(staged, GateSpeaker(gate=job.gate, y=job.input.y, x=job.input.x, unit=job.unit))


def _exit_status(tally: Tally, gate: str | None) -> int:
    if tally.alerting or gate == "worse":
        return 3
    return 4 if gate == "inconclusive" else 0


def _shares(rows: Counter[str], all_rows: int) -> dict[str, float]:
    return {verdict: count / max(all_rows, 1) for verdict, count in rows.most_common()}
