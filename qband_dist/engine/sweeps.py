"""The tasks that turn a sorted batch into its rows of every table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.engine import simulations
from qband_dist.engine.gather import Part
from qband_dist.engine.plan import Plan
from qband_dist.engine.tasks import Context, Runner
from qband_dist.lake.output import Excerpt, data_file
from qband_dist.lake.parquet import TableFile
from qband_dist.monitor import alerts
from qband_dist.monitor.changes import Comparer
from qband_dist.monitor.checks import Checker
from qband_dist.monitor.earlier import Earlier, Scope
from qband_dist.monitor.verdicts import Rule
from qband_dist.stats.kappa import Kappas, result_name
from qband_dist.stats.method import Ints, Method, fold
from qband_dist.stats.shared import Ladder
from qband_dist.tables.build import At, bands_table, groups_table

# Summary key ← the columns whose values it counts.
TALLIES = {
    "outcomes": [("groups", "outcome")],
    "kappa_methods": [("groups", "kappa_method")],
    "verdicts": [("checks", "verdict")],
    "changes": [("changes", "change")],
    "alert_states": [("checks", "alert_state"), ("changes", "alert_state")],
}
_STATE = ("gamma", "check_name", "breach_from", "runs_without_data", "change")


@dataclass(frozen=True)
class Sweep:
    part: Part
    gammas: tuple[float, ...]
    file: str
    method: Method
    at: At
    rules: tuple[Rule, ...]
    margin: tuple[float, float] | None  # None without a baseline
    previous: Excerpt | None
    baseline: Excerpt | None
    ladders: dict[Ladder, Ints]
    known: dict[str, float]


def sweep_all(
    runner: Runner, plan: Plan, number: int, parts: Sequence[Part], method: Method
) -> tuple[list[Any], int]:
    """The tasks' receipts, and the number of shared simulations that ran first."""
    ladders, ladders_run = simulations.shared_ladders(runner, parts, method)
    known, designs_run = simulations.monte_carlo_kappas(runner, parts, method)
    gammas, history, sweeps = plan.job.band.gammas, plan.history, {}
    margin = plan.job.baseline.margin if plan.job.baseline else None
    for part in parts:
        if not (part.groups or history.previous or history.baseline):
            continue
        previous, baseline = (
            run.excerpt(part.bucket, plan.sizing.buckets) if run else None
            for run in (history.previous, history.baseline)
        )
        for place, some in enumerate([(gamma,) for gamma in gammas] if part.number else [gammas]):
            names = (result_name(design[0], fold(gamma), method) for design in part.designs for gamma in some)
            sweeps[f"sweep-{part.bucket}-{part.number}-{place}"] = Sweep(
                part._replace(designs=[]),
                some,
                data_file(number, part.bucket, *((part.number, place) if part.number else ())),
                method,
                plan.at,
                plan.rules,
                margin,
                previous,
                baseline,
                ladders,
                {name: known[name] for name in names},
            )
    return runner.stage("sweep", _sweep, sweeps), ladders_run + designs_run


def _sweep(context: Context, name: str, task: Sweep) -> dict[str, Any]:
    # Groups with few distinct x read their own intervals off the shared walks; a rerun finds those limits.
    auto = task.method.kappa == "auto"
    stored = simulations.load(context.output, name).get("steps", {}) if auto else {}
    kappas, totals = Kappas(dict(task.ladders), stored | task.known), Counter[str]()
    files: dict[str, TableFile] = {}
    tallies, found, state = {key: Counter[str]() for key in TALLIES}, list[dict[str, Any]](), sha256()
    for table_name, table in _tables(context, task, kappas, totals):
        if not len(table):
            continue
        if table_name not in files:
            files[table_name] = TableFile(table.schema)
        files[table_name].add(table)
        for key, column in (
            (key, c) for key, columns in TALLIES.items() for t, c in columns if t == table_name
        ):
            tallies[key].update(
                {
                    row["values"]: row["counts"]
                    for row in pc.drop_null(table[column]).value_counts().to_pylist()
                }
            )
        if table_name == "groups":
            totals["dependent"] += pc.sum(table["dependent"]).as_py() or 0
        elif table_name != "bands":
            found = alerts.first([*found, *alerts.entries(table, context.layout)])
            state.update(
                repr(
                    table.select(
                        [c for c in (*context.layout.keys.names, *_STATE) if c in table.column_names]
                    ).to_pydict()
                ).encode()
            )
    for table_name, file in files.items():
        context.staging.write(f"{table_name}/{task.file}", file.finish())
    if auto and kappas.used and kappas.used != stored:
        simulations.save(context.output, name, {"steps": kappas.used})
    totals["simulations"] = kappas.simulated
    return {
        "bucket": task.part.bucket,
        "files": dict.fromkeys(files, task.file),
        "tallies": tallies,
        "totals": totals,
        "entries": found,
        "state": state.hexdigest(),
    }


def _tables(
    context: Context, task: Sweep, kappas: Kappas, totals: Counter[str]
) -> Iterator[tuple[str, pa.Table]]:
    batch, layout, method, part = task.part.load(context), context.layout, task.method, task.part
    scope = Scope(
        part.bucket, context.sizing.buckets, None if part.elsewhere is None else tuple(part.elsewhere)
    )
    previous, baseline = (Earlier(run, batch, layout, scope) for run in (task.previous, task.baseline))
    checker = Checker(previous, method.increasing) if task.rules else None
    comparer = Comparer(baseline, previous, task.gammas, method.increasing) if task.margin else None
    for gamma in task.gammas:
        fit = batch.fit(gamma, method, kappas)
        totals["crossed_fit_reversed"] += fit.fit_reversed
        yield "bands", bands_table(batch, fit, method, layout, task.at)
        yield "groups", groups_table(batch, fit, method, layout)
        if checker:
            yield from (("checks", checker.table(rule, fit)) for rule in task.rules if rule.gamma == gamma)
        if comparer and task.margin:
            yield "changes", comparer.table(fit, task.margin)
