"""The task that turns a sorted batch into its rows of every table."""

from dataclasses import dataclass

from qband_dist.arrays import Flags
from qband_dist.engine.runtime.tasks import Context
from qband_dist.engine.stages import calibrate
from qband_dist.engine.stages.calibrate import Calibration
from qband_dist.engine.stages.sort import BatchFile
from qband_dist.engine.stages.staged_rules import StagedRule
from qband_dist.engine.stages.table_files import TableFiles
from qband_dist.engine.stages.tally import Tally
from qband_dist.engine.stages.walk_orders import Orders, take_up_orders
from qband_dist.monitor.earlier import Earlier, Scope
from qband_dist.monitor.evidence.checks import judge
from qband_dist.monitor.watch import ChangeRows, CheckRows, Watch
from qband_dist.results.paths import DataFileName
from qband_dist.results.published import Excerpt
from qband_dist.stats.fit import Fit
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import At, band_rows, group_rows
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What one task is to do."""

    batch: BatchFile
    gammas: tuple[float, ...]
    file_name: DataFileName
    method: Method
    calibration: Calibration
    orders: Orders
    at: At
    watch: Watch
    rules: tuple[StagedRule, ...]  # those at its levels
    previous: Excerpt | None
    baseline: Excerpt | None


@dataclass(frozen=True, kw_only=True)
class Swept:
    """The receipt of a sweep."""

    bucket: int
    files: dict[Table, list[str]]
    tally: Tally


def sweep(context: Context, name: str, task: Sweep) -> Swept:
    # Some groups simulate for themselves, as those with few distinct x do. A rerun finds what they found.
    stored = calibrate.load(context.output, name).get("steps", {})
    kappas = Kappas(dict(task.calibration.ladders), stored | task.calibration.kappas)
    sweeper = _Sweeper(context, task, kappas)
    for gamma in task.gammas:
        take_up_orders(context.output, task.orders, gamma)
        sweeper.add_level(gamma)
    own = {design: value for design, value in kappas.used.items() if design not in task.calibration.kappas}
    if own and own != stored:
        calibrate.save(context.output, name, {"steps": own})
    sweeper.tally.simulations = kappas.simulated
    return Swept(bucket=task.batch.bucket, files=sweeper.files.finish(), tally=sweeper.tally)


class _Sweeper:
    """Adds a batch's rows to the files and the tally, level by level."""

    def __init__(self, context: Context, task: Sweep, kappas: Kappas) -> None:
        self.files = TableFiles(context.staging, task.file_name, context.layout)
        self.tally = Tally()
        self._task, self._kappas = task, kappas
        self._rules = [rule.load(context.staging) for rule in task.rules]
        self._batch, large_keys = task.batch.load(context)
        scope = None
        if task.batch.kind == "ordinary":
            scope = Scope(bucket=task.batch.bucket, buckets=context.sizing.buckets, elsewhere=large_keys)
        previous, stored = (
            Earlier(run=run, batch=self._batch, layout=context.layout, scope=scope)
            for run in (task.previous, task.baseline)
        )
        self._checks = CheckRows(task.watch, previous, stored) if self._rules else None
        self._changes = None
        if task.watch.margin is not None:
            self._changes = ChangeRows(task.watch, previous, stored, task.method)

    def add_level(self, gamma: float) -> None:
        fit = self._batch.fit(gamma, self._task.method, self._kappas)
        self.tally.crossed_fit_reversed += fit.fit_reversed
        described = self._add_band(self._batch, fit, Table.BANDS, Table.GROUPS)
        self.tally.add_groups(described.filter(self._batch.present))
        if (baseline := self._batch.baseline) is not None:
            baseline_fit = baseline.fit(gamma, self._task.method, self._kappas)
            self._add_band(baseline, baseline_fit, Table.BASELINE_BANDS, Table.BASELINE_GROUPS)
        dependent = described["dependent"].fill_null(False).to_numpy()
        self._add_checks(fit, dependent)
        self._add_changes(fit, dependent)

    def _add_band(self, batch: Batch, fit: Fit, bands_table: Table, groups_table: Table) -> KeyedRows:
        """Returns a row of the groups table for each group of the batch, also for those that are not present."""
        for rows in band_rows(batch, fit, self._task.method, self._task.at):
            self.files.add(bands_table, rows)
            if not rows["x_next"][-1].is_valid:
                self.files.may_end()
        described = group_rows(batch, fit, self._task.method)
        self.files.add(groups_table, described.filter(batch.present))
        return described

    def _add_checks(self, fit: Fit, dependent: Flags) -> None:
        for rule in (rule for rule in self._rules if rule.gamma == fit.gamma):
            assert self._checks
            findings = judge(
                rule, self._batch, fit, dependent=dependent, method=self._task.method, kappas=self._kappas
            )
            present_keys = [key.filter(self._batch.present) for key in self._batch.keys]
            rows = self._checks.build(rule, findings.by_group)
            self.tally.add_checks(
                rule.name,
                rows,
                limits_used=findings.limits_used,
                where_matched=rule.where_matched(present_keys),
                alerts_on=self._task.watch.alerts_on,
            )
            self._add_with_states(Table.CHECKS, rows)

    def _add_changes(self, fit: Fit, dependent: Flags) -> None:
        if self._changes:
            rows = self._changes.build(fit, dependent)
            self.tally.add_changes(rows, self._task.watch.alerts_on)
            self._add_with_states(Table.CHANGES, rows)

    def _add_with_states(self, table: Table, rows: KeyedRows) -> None:
        self.files.add(table, rows)
        self.files.add(table.with_states, rows)
        self.files.may_end()
