"""The simulations for κ that groups share, as tasks, and their results in the output folder."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.engine.runtime.tasks import Context, Runner
from qband_dist.engine.stages.sort import BatchFile, StagedBatch
from qband_dist.errors import InputError
from qband_dist.results.formats import digest, parse_versioned, versioned
from qband_dist.stats import costs
from qband_dist.stats.kappa import monte_carlo
from qband_dist.stats.kappa.choice import needed_ladders, result_name
from qband_dist.stats.kappa.ladders import Ladder, rung_of
from qband_dist.stats.method import Method, fold
from qband_dist.storage.store import Store

_TASK_SECONDS = 2.0
_MOST_DESIGNS = 200_000  # that are kept; the newest stay


class Calibration(NamedTuple):
    """The results of all shared simulations that a job's batches need."""

    ladders: dict[Ladder, Ints]
    kappas: dict[str, float]  # of single designs, by `result_name`
    simulated: int  # of those two, how many were not found stored

    def for_task(self, batch: StagedBatch, gammas: Sequence[float], method: Method) -> "Calibration":
        """Only what one batch needs at these γ."""
        pairs = product(batch.needs.simulations, gammas)
        names = (result_name(simulation.design, fold(gamma), method) for simulation, gamma in pairs)
        return self._replace(kappas={name: self.kappas[name] for name in names})


def calibrate(
    runner: Runner, batches: Sequence[StagedBatch], gammas: Sequence[float], method: Method
) -> Calibration:
    folded = sorted(set(map(fold, gammas)))
    ladders, ladders_simulated = _ladders(runner, batches, folded, method)
    kappas, designs_simulated = _design_kappas(runner, batches, folded, method)
    return Calibration(ladders, kappas, ladders_simulated + designs_simulated)


def load(store: Store, name: str) -> dict[str, Any]:
    """Stored results of simulations. Whatever cannot be read is simulated again."""
    content = store.read_if_there(_file(name))
    with suppress(InputError):
        return parse_versioned(content, name) if content else {}
    return {}


def save(store: Store, name: str, results: dict[str, Any]) -> None:
    store.write_scratch(_file(name), [versioned(results)])


def _file(name: str) -> str:
    return f"_qband/kappa/v1/{name}.json"


def _ladders(
    runner: Runner, batches: Sequence[StagedBatch], folded: Sequence[float], method: Method
) -> tuple[dict[Ladder, Ints], int]:
    """Every ladder that the groups need, and how many were simulated."""
    store, heights = runner.context.output, {height for batch in batches for height in batch.needs.ladders}
    most_rows: dict[Ladder, int] = {}
    for p in folded:
        most_rows |= needed_ladders(p, method, heights)
    stored = store.each(lambda ladder: load(store, _ladder_name(ladder)).get("steps", []), most_rows)
    steps = dict(zip(most_rows, stored, strict=True))
    too_short = [ladder for ladder, rows in most_rows.items() if len(steps[ladder]) <= rung_of(rows)]
    too_short.sort(key=lambda ladder: -most_rows[ladder] * ladder.walks)  # the costliest first
    tasks = {_ladder_name(ladder): (ladder, most_rows[ladder]) for ladder in too_short}
    steps |= zip(too_short, runner.stage("simulate", _simulate_ladder, tasks, list[int]), strict=True)
    return {ladder: np.array(values) for ladder, values in steps.items()}, len(too_short)


def _ladder_name(ladder: Ladder) -> str:
    return f"ladder-{digest(astuple(ladder))}"


def _simulate_ladder(context: Context, name: str, task: tuple[Ladder, int]) -> list[int]:
    ladder, rows = task
    steps = ladder.simulate(rows).tolist()
    save(context.output, name, {"steps": steps})
    return list(steps)


class _Part(NamedTuple):
    """Some of the walks of one design's simulation."""

    name: str  # the simulation's `result_name`
    group: int
    p: float  # the folded γ
    chunks: list[range]


class _PartResult(NamedTuple):
    name: str
    kappa: float | None  # if the part was the whole simulation
    lowest_levels: list[float]  # otherwise


@dataclass
class _DesignTask:
    batch: BatchFile
    method: Method
    parts: list[_Part] = field(default_factory=list)
    seconds: float = 0


def _design_kappas(
    runner: Runner, batches: Sequence[StagedBatch], folded: Sequence[float], method: Method
) -> tuple[dict[str, float], int]:
    """κ by `result_name` for each design that needs its own simulation, and how many were simulated."""
    if not any(batch.needs.simulations for batch in batches):
        return {}, 0
    store = runner.context.output
    known = load(store, "monte-carlo").get("kappas", {})
    tasks = {
        f"monte-carlo-{digest(task.parts)}": task
        for task in _design_tasks(batches, folded, method, set(known))
    }
    by_name: dict[str, list[_PartResult]] = {}
    for receipt in runner.stage("simulate", _simulate_designs, tasks, list[_PartResult]):
        for result in receipt:
            by_name.setdefault(result.name, []).append(result)
    for name, parts in by_name.items():
        lowest = (np.array(part.lowest_levels) for part in parts)
        known[name] = monte_carlo.kappa_from(lowest, method) if parts[0].kappa is None else parts[0].kappa
    if by_name:
        save(store, "monte-carlo", {"kappas": dict(list(known.items())[-_MOST_DESIGNS:])})
    return known, len(by_name)


def _design_tasks(
    batches: Sequence[StagedBatch], folded: Sequence[float], method: Method, done: set[str]
) -> list[_DesignTask]:
    """A costly design is cut into several tasks, and cheap ones of one batch share a task."""
    tasks: list[_DesignTask] = []
    for batch in batches:
        for design, p in product(batch.needs.simulations, folded):
            if (name := result_name(design.design, p, method)) in done:
                continue
            done.add(name)
            chunks = monte_carlo.chunks(design.rows, method)
            seconds = float(costs.seconds(np.array([design.rows]), np.array([design.distinct]), method)[0])
            parts = min(int(seconds / _TASK_SECONDS) + 1, len(chunks))
            for part in range(parts):
                if (
                    not tasks
                    or tasks[-1].batch != batch.file
                    or tasks[-1].seconds + seconds / parts > _TASK_SECONDS
                ):
                    tasks.append(_DesignTask(batch.file, method))
                tasks[-1].parts.append(_Part(name, design.group, p, chunks[part::parts]))
                tasks[-1].seconds += seconds / parts
    return tasks


def _simulate_designs(context: Context, _name: str, task: _DesignTask) -> list[_PartResult]:
    groups, found = task.batch.load(context)[0].groups, []
    for part in task.parts:
        ends = groups.ends(part.group)
        levels = monte_carlo.lowest_levels(ends, part.p, task.method, part.chunks)
        if part.chunks == monte_carlo.chunks(int(ends[-1]), task.method):
            found.append(_PartResult(part.name, monte_carlo.kappa_from([levels], task.method), []))
        else:
            found.append(_PartResult(part.name, None, levels.tolist()))
    return found
