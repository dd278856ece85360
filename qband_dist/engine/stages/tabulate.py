"""The task that turns a sorted batch into its rows of every table."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from qband_dist.arrays import Flags
from qband_dist.engine.runtime.tasks import Context
from qband_dist.engine.stages import calibrate
from qband_dist.engine.stages.calibrate import Calibration
from qband_dist.engine.stages.sort import BatchFile
from qband_dist.engine.stages.table_files import TableFiles
from qband_dist.engine.stages.tally import Tally
from qband_dist.monitor.earlier import Earlier, Scope
from qband_dist.monitor.evidence.checks import judge
from qband_dist.monitor.rules import Rule
from qband_dist.monitor.watch import ChangeRows, CheckRows, Watch
from qband_dist.results.paths import DataFileName
from qband_dist.results.published import Excerpt
from qband_dist.stats.fit import Fit
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from qband_dist.storage import ipc
from qband_dist.storage.store import Store
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import At, band_rows, group_rows
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows


class StagedRule(NamedTuple):
    """A rule on its way to tasks. Its table of limits goes through storage, not through the scheduler with each."""

    rule: Rule  # whose table has no rows
    file: str
    offsets: list[int]

    @classmethod
    def stage(cls, staging: Store, place: int, rule: Rule) -> "StagedRule":
        if rule.table is None:
            return cls(rule, "", [])
        file, rows = f"limits/{place}.arrow", rule.table.rows
        hollow = replace(rule, table=replace(rule.table, rows=rows.schema.empty_table()))
        return cls(hollow, file, ipc.write_tables(staging, file, [rows]))

    def load(self, staging: Store) -> Rule:
        if self.rule.table is None:
            return self.rule
        (rows,) = ipc.read_tables(staging, self.file, self.offsets)
        return replace(self.rule, table=replace(self.rule.table, rows=rows))


@dataclass(frozen=True, kw_only=True)
class TabulateTask:
    """What one task is to do."""

    batch: BatchFile
    gammas: tuple[float, ...]
    file_name: DataFileName
    method: Method
    calibration: Calibration
    at: At
    watch: Watch
    rules: tuple[StagedRule, ...]  # those at its γ
    previous: Excerpt | None
    baseline: Excerpt | None


@dataclass(frozen=True, kw_only=True)
class Tabulated:
    """The receipt of a task: the files that it has staged, and what they hold."""

    bucket: int
    files: dict[Table, list[str]]
    tally: Tally


def tabulate(context: Context, name: str, task: TabulateTask) -> Tabulated:
    # Some groups simulate for themselves, as those with few distinct x do. A rerun finds what they found.
    stored = calibrate.load(context.output, name).get("steps", {})
    kappas = Kappas(dict(task.calibration.ladders), stored | task.calibration.kappas)
    tabulator = _Tabulator(context, task, kappas)
    for gamma in task.gammas:
        tabulator.add_gamma(gamma)
    own = {design: value for design, value in kappas.used.items() if design not in task.calibration.kappas}
    if own and own != stored:
        calibrate.save(context.output, name, {"steps": own})
    tabulator.tally.simulations = kappas.simulated
    return Tabulated(bucket=task.batch.bucket, files=tabulator.files.finish(), tally=tabulator.tally)


class _Tabulator:
    """Adds a batch's rows to the files and the tally, for one γ after another."""

    def __init__(self, context: Context, task: TabulateTask, kappas: Kappas) -> None:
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
        if self._rules and task.watch.window and task.method.independent == "blocks":
            self.tally.add_latest_blocks(self._batch)
        self._changes = None
        if task.watch.margin is not None:
            self._changes = ChangeRows(task.watch, previous, stored, task.method)

    def add_gamma(self, gamma: float) -> None:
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
                rule,
                self._batch,
                fit,
                dependent=dependent,
                method=self._task.method,
                kappas=self._kappas,
                window=self._task.watch.window,
                open_alerts=self._checks.open_alerts(rule),
            )
            present_keys = [key.filter(self._batch.present) for key in self._batch.keys]
            rows = self._checks.build(rule, findings)
            self.tally.add_checks(
                rule.name,
                rows,
                totals=findings.totals,
                limits_used=findings.limits_used,
                where_matched=rule.where_matched(present_keys),
                alerts_on=self._task.watch.alerts_on,
                date=str(self._task.watch.period),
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
