"""What a run found, in numbers."""

from collections import Counter

from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.stages.compute import Computed
from qband_dist.engine.stages.tally import CheckTally
from qband_dist.engine.stages.too_large import MOST_NAMED
from qband_dist.engine.warnings import warnings_about
from qband_dist.monitor.causes import find_causes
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
            )
        )
    ages = range(plan.window.size if plan.window else 0)
    shared = _causes(plan, computed, staging)
    summary = Summary(
        widespread=shared.widespread,
        causes=shared.causes,
        job=job.name,
        date=str(plan.period),
        window=plan.window and str(plan.window),
        empty_periods=sum(not computed.rows_by_age[age] for age in ages),
        exit_status=3 if tally.alerting else 0,
        output=job.scrub(plan.output.store.url),
        partition={key: job.scrub(value) for key, value in job.output.partition.items()},
        tables=list(map(str, plan.tables)),
        files=len(plan.input.files),
        files_skipped=len(plan.input.skipped),
        rows=rows.used,
        rows_dropped=rows.dropped,
        rows_thinned=rows.thinned,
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


def _causes(plan: Plan, computed: Computed, staging: Store) -> WithCauses:
    """The keys of all segments are read only where several alerts are open."""
    job, states = plan.job, computed.tally.alert_states
    if states["new"] + states["ongoing"] < 2:
        return WithCauses()
    files = [
        StoredFile(table, f"{table}/{name}") for table, names in computed.files.items() for name in names
    ]
    staged = Excerpt(store=staging, layout=plan.layout, files=files, old_run=None)
    return find_causes(staged, date=str(plan.period), alerts_on=job.alerts_on, scrub=job.scrub)


def _shares(rows: Counter[str], all_rows: int) -> dict[str, float]:
    return {verdict: count / all_rows for verdict, count in rows.most_common()}
