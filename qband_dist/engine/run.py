"""One run: migrate, plan, compute, publish, alert, and remove what is old."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from qband_dist.engine.commit import compute_and_commit
from qband_dist.engine.plan.plan import Plan, make_plan
from qband_dist.engine.runtime.clock import Clock
from qband_dist.engine.runtime.executor import Executor, Progress, quietly
from qband_dist.errors import InputError, QbandError, RunError
from qband_dist.job.job import Job
from qband_dist.job.templates import furthest_back
from qband_dist.monitor.delivery.announcer import Announcer
from qband_dist.period import Period
from qband_dist.results import expiry, publish
from qband_dist.results.migration.files import migrate_if_needed
from qband_dist.results.output import Output
from qband_dist.results.published import at_fault_for
from qband_dist.results.records import Record
from qband_dist.results.series import Series
from qband_dist.results.summary import Summary
from qband_dist.storage.ipc import TornFile

log = logging.getLogger("qband")

_PLANS = 3  # of one run, if other runs keep replacing the results that it reads, or its staged files are torn


class Finished(NamedTuple):
    output: Output
    record: Record
    summary: Summary  # the record's, with what happened after the commit


def run_period(
    job: Job,
    period: Period,
    executor: Executor,
    progress: Progress = quietly,
    *,
    force: bool = False,
    alert: bool = True,
) -> Finished:
    """Run a job for one period. Without `alert`, receivers hear nothing until a later run."""
    try:
        return _Run(
            job=job, period=period, executor=executor, progress=progress, force=force, alert=alert
        ).finish()
    except QbandError as error:
        error.args = (job.scrub(str(error)),)
        raise


@dataclass(kw_only=True)
class _Run:
    job: Job
    period: Period
    executor: Executor
    progress: Progress
    force: bool
    alert: bool

    def __post_init__(self) -> None:
        self._clock, self._series = Clock(), Series.of_job(self.job, self.period)
        self._announcer = Announcer(self._series, self.job.alert if self.alert else None)
        self._damaged: set[str] = set()  # the fingerprints of earlier results that could not be read
        self._warnings: list[str] = []

    def finish(self) -> Finished:
        migrate_if_needed(self._series.output)
        self._announcer.catch_up()
        try:
            plan, record, summary = self._publish()
        except QbandError:
            # A day without input is no reason to hold back what earlier days have found.
            with suppress(QbandError):
                self._announcer.announce(own=None)
            raise
        delivery = self._announcer.announce(record)
        removed = self._remove_old_results(plan, record)
        afterwards = {
            "alerts_sent": delivery.sent,
            "alerts_waiting": delivery.waiting,
            "alerts_refused": delivery.refused,
            "partitions_removed": removed,
            "warnings": [*summary.warnings, *map(self.job.scrub, [*self._warnings, *delivery.warnings])],
            "seconds": self._clock.seconds(),
        }
        return Finished(plan.output, record, summary.model_copy(update=afterwards))

    def _publish(self, plans_left: int = _PLANS - 1) -> tuple[Plan, Record, Summary]:
        """The partition's result: a new one, or the last if it still stands."""
        output = self._series.output
        with self._clock.stage("plan"):
            # Read before the input is listed, so that a run which saw older input cannot replace a newer result.
            number = publish.next_number(output, self.job.on(self.period).output.partition)
            plan = make_plan(self.job, self.period, self.executor, self.progress, damaged=self._damaged)
            publish.repair(output)
            current = None if self.force else output.readable_record(plan.partition, number - 1)
        if current and _still_stands(plan, current):
            return plan, current, current.summary.model_copy(update={"status": "unchanged", "simulations": 0})
        try:
            record = compute_and_commit(
                plan,
                number=number,
                alerting=self._announcer.has_receivers,
                executor=self.executor,
                progress=self.progress,
                clock=self._clock,
            )
        except InputError as error:
            at_fault = at_fault_for(error, plan.earlier.runs)
            if not at_fault:
                raise
            self._damaged |= at_fault
            self._warnings.append(str(error))
            return self._publish(plans_left)
        except RunError as error:
            if not plans_left or isinstance(error, publish.Superseded):
                raise
            if isinstance(error, TornFile):
                log.warning(
                    "Some staged work is damaged or gone, as after a power cut. It is all done again."
                )
            elif not plan.earlier.has_moved():
                raise
            return self._publish(plans_left - 1)
        with self._clock.stage("publish"):
            self.progress("publish", 1, 2)
            publish.install(output, plan.partition)
            self.progress("publish", 2, 2)
        return plan, record, record.summary

    def _remove_old_results(self, plan: Plan, record: Record) -> int:
        """Apply output.keep, and return how many partitions went."""
        if (cutoff := self._cutoff(plan, record)) is None:
            return 0
        try:
            expiry.remove_replaced_records(plan.output, record, cutoff)
            return expiry.remove_before(self._series, cutoff, spared=plan.earlier.runs)
        except QbandError as error:
            self._warnings.append(f"The result is published, but output.keep failed: {error}")
            return 0

    def _cutoff(self, plan: Plan, record: Record) -> Period | None:
        """The oldest period that has to stay; None if all do. A date in the future would remove too many."""
        keep, wanted = self.job.output.keep_for, self.job.baseline
        if keep is None or record.is_premature:
            return None
        places = [wanted.path or "", *wanted.partition.values()] if wanted else []
        age = max([keep, *map(furthest_back, places)])
        if age.days >= self.period.start.toordinal():
            return None
        cutoff, previous, baseline = self.period.moved(-age), plan.earlier.previous, plan.earlier.baseline
        if previous and _baseline_slides(previous.record, record):
            # A scheduler may have filled its date in. Until one is found, nothing says how far back it lies.
            return min(cutoff, baseline.record.period) if baseline else None
        return cutoff


def _baseline_slides(previous: Record, record: Record) -> bool:
    """Whether two runs name different stored runs as their baselines."""
    before, now = previous.settings.baseline, record.settings.baseline
    if not (before and now and (now.path or now.partition)):
        return False
    return (before.path, before.partition) != (now.path, now.partition)


def _still_stands(plan: Plan, record: Record) -> bool:
    unchanged = record.fingerprint == plan.fingerprint
    return unchanged and not record.summary.too_large and plan.output.locate(record) is not None
