"""One run: plan, compute, publish, alert."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from qband_dist.engine.commit import compute_and_commit
from qband_dist.engine.plan.destination import Destination
from qband_dist.engine.plan.plan import Plan, make_plan
from qband_dist.engine.runtime.clock import Clock
from qband_dist.engine.runtime.executor import Executor, Progress, quietly
from qband_dist.errors import QbandError, RunError
from qband_dist.job.job import Job
from qband_dist.monitor.delivery.announcer import Announcer
from qband_dist.monitor.delivery.receivers import receivers_of
from qband_dist.period import Period
from qband_dist.results import publish, upgrade
from qband_dist.results.formats import FORMAT_VERSION
from qband_dist.results.output import Output
from qband_dist.results.records import Record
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
        self._clock, self._place = Clock(), Destination(self.job, self.period)
        self._receivers = receivers_of(self.job.alert) if self.alert else []

    def finish(self) -> Finished:
        marker = self._place.output.marker()
        if marker and (marker.upgrading or marker.format_version < FORMAT_VERSION):
            upgrade.upgrade(self._place.output)
        announcer = Announcer(
            output=self._place.output,
            earlier_outputs=self._place.earlier_outputs if self._receivers else [],
            series=self._place.series,
            receivers=self._receivers,
            alerts_on=self.job.alerts_on,
        )
        announcer.catch_up()
        try:
            record, summary = self._publish()
        except QbandError:
            # A day without input is no reason to hold back what earlier days have found.
            with suppress(QbandError):
                announcer.announce(own=None)
            raise
        delivery = announcer.announce(record)
        afterwards = {
            "alerts_sent": delivery.sent,
            "alerts_waiting": delivery.waiting,
            "alerts_refused": delivery.refused,
            "warnings": [*summary.warnings, *map(self.job.scrub, delivery.warnings)],
            "seconds": self._clock.seconds(),
        }
        return Finished(self._place.output, record, summary.model_copy(update=afterwards))

    def _publish(self, plans_left: int = _PLANS - 1) -> tuple[Record, Summary]:
        """The partition's result: a new one, or the last if it still stands."""
        output = self._place.output
        with self._clock.stage("plan"):
            # Read before the input is listed, so that a run which saw older input cannot replace a newer result.
            current = output.latest(self._place.partition)
            plan = make_plan(self.job, self.period, self.executor, self.progress)
            publish.repair(output)
        if current and not self.force and _still_stands(plan, current):
            return current, current.summary.model_copy(update={"status": "unchanged", "simulations": 0})
        try:
            record = compute_and_commit(
                plan,
                number=current.number + 1 if current else 1,
                alerting=bool(self._receivers),
                executor=self.executor,
                progress=self.progress,
                clock=self._clock,
            )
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
        return record, record.summary


def _still_stands(plan: Plan, record: Record) -> bool:
    unchanged = record.fingerprint == plan.fingerprint
    return unchanged and not record.summary.too_large and plan.output.locate(record) is not None
