"""The stages of a run, from the input to staged tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.plan.survey import nothing_to_read
from qband_dist.engine.runtime.clock import Clock
from qband_dist.engine.runtime.kernels import Kernels
from qband_dist.engine.runtime.tasks import Runner
from qband_dist.engine.stages.calibrate import Calibration, calibrate
from qband_dist.engine.stages.regroup import regroup
from qband_dist.engine.stages.sort import RowTotals, StagedBatch, sort_buckets
from qband_dist.engine.stages.table_files import TableFiles
from qband_dist.engine.stages.tabulate import StagedRule, Tabulated, TabulateTask, tabulate
from qband_dist.engine.stages.tally import Tally
from qband_dist.monitor.watch import Watch
from qband_dist.results.paths import DataFileName
from qband_dist.results.published import Excerpt
from qband_dist.results.records import Files
from qband_dist.results.summary import TooLarge
from qband_dist.stats.method import Method

# The name of the last stage, as run records hold it in `seconds` and outputs in the names of stored simulations.
_TABULATE = "sweep"


@dataclass(frozen=True, kw_only=True)
class Computed:
    """What the tasks of a run have staged and found."""

    files: Files
    groups: int
    rows: RowTotals
    rows_by_age: Counter[int]  # empty without a window
    method: Method
    tally: Tally
    too_large: list[TooLarge]


def compute(plan: Plan, number: int, runner: Runner, clock: Clock) -> Computed:
    """Stage the tables of the result with this number."""
    if plan.counted:
        plan.counted.refuse_unless_most_fit(
            name=str(plan.job.input.count), row_bytes=plan.input.row_bytes, memory=runner.context.memory
        )
    with clock.stage("read"):
        runner.check_workers(Kernels.of(plan.job))
        wait_for_kernels = runner.executor.compile_kernels()
        buckets, rows_by_age = regroup(runner, plan.input.reads(plan.sizing.task_rows))
        if not any(pieces.rows for pieces in buckets):
            raise nothing_to_read(plan.job, plan.window)
        wait_for_kernels()
    with clock.stage("sort"):
        batches = sort_buckets(runner, buckets)
        groups = sum(batch.n_groups for batch in batches)
        if not (groups or plan.job.gate):  # all rows are the baseline's. A gate then waits for its canary
            raise nothing_to_read(plan.job, plan.window)
    with clock.stage(_TABULATE):
        method = plan.job.method(groups)
        calibration = calibrate(runner, batches, plan.job.band.gammas, method)
        tasks = dict(
            _tabulate_tasks(
                plan,
                batches,
                number=number,
                runner=runner,
                method=method,
                calibration=calibration,
                watch=plan.watch(rows_by_age),
            )
        )
        receipts = runner.stage(_TABULATE, tabulate, tasks, Tabulated)
    tally = Tally(simulations=calibration.simulated)
    for receipt in receipts:
        tally.merge(receipt.tally)
    return Computed(
        files=_files(plan, number, runner, receipts),
        groups=groups,
        rows=RowTotals(*map(sum, zip(*(batch.rows for batch in batches), strict=True))),
        rows_by_age=rows_by_age,
        method=method,
        tally=tally,
        too_large=[group for batch in batches for group in batch.too_large],
    )


def _tabulate_tasks(
    plan: Plan,
    batches: Sequence[StagedBatch],
    *,
    number: int,
    runner: Runner,
    method: Method,
    calibration: Calibration,
    watch: Watch,
) -> Iterator[tuple[str, TabulateTask]]:
    """A task for each bucket's ordinary groups, and for each γ of each large group."""
    rules = [StagedRule.stage(runner.context.staging, place, rule) for place, rule in enumerate(plan.rules)]
    earlier, all_gammas = plan.earlier, plan.job.band.gammas
    for batch in batches:
        file = batch.file
        if not (batch.n_groups or plan.job.baseline or earlier.previous):
            continue  # it has no groups, and none can have gone from it
        gammas_of_tasks = [(gamma,) for gamma in all_gammas] if file.kind == "large" else [all_gammas]
        for place, gammas in enumerate(gammas_of_tasks):
            own_rules = tuple(staged for staged in rules if staged.rule.gamma in gammas)
            previous, baseline = _excerpts(plan, file.bucket, gammas if file.kind == "large" else None)
            task = TabulateTask(
                batch=file,
                gammas=gammas,
                file_name=DataFileName(number, file.bucket, file.large_group, place),
                method=method,
                calibration=calibration.for_task(batch, gammas, method),
                at=plan.at,
                watch=watch,
                rules=own_rules,
                previous=previous,
                baseline=baseline,
            )
            yield f"{_TABULATE}-{file.bucket}-{file.large_group}-{place}", task


def _excerpts(
    plan: Plan, bucket: int, gammas: Sequence[float] | None
) -> tuple[Excerpt | None, Excerpt | None]:
    """The files of the previous run and of the baseline that a task at these γ needs; None stands for all γ."""
    previous, baseline, buckets = plan.earlier.previous, plan.earlier.baseline, plan.sizing.buckets
    previous_gammas = None
    if previous and gammas is not None:
        # A check keeps its state by its name, also when its γ is edited.
        settings = previous.record.settings
        then = (settings.check_named(rule.name) for rule in plan.rules if rule.gamma in gammas)
        previous_gammas = {*gammas, *(settings.gamma_of(check) for check in then if check)}
    return (
        previous.excerpt(bucket, buckets, previous_gammas) if previous else None,
        baseline.excerpt(bucket, buckets, gammas) if baseline else None,
    )


def _files(plan: Plan, number: int, runner: Runner, receipts: Sequence[Tabulated]) -> Files:
    """The staged files. A table without rows gets an empty one, in which readers find its columns."""
    files: Files = {table: {} for table in plan.tables}
    for receipt in receipts:
        for table, names in receipt.files.items():
            files.setdefault(table, {}).update(dict.fromkeys(names, receipt.bucket))
    empty = TableFiles(runner.context.staging, DataFileName(number, bucket=0), plan.layout)
    for table in (table for table in plan.tables if not files[table]):
        empty.add(table, plan.layout.keyed(table), even_if_empty=True)
    return files | {table: dict.fromkeys(names, 0) for table, names in empty.finish().items()}
