"""Ordering the shared walks once for all workers and nights, where a job has many tied groups.

An order is too large to travel with each task, so workers read it from the output folder. It saves time and changes
no κ: a worker that finds none orders the walks for itself.
"""

from collections.abc import Sequence

import numpy as np

from qband_dist.engine.runtime.tasks import Context, Runner
from qband_dist.engine.stages import calibrate
from qband_dist.engine.stages.sort import StagedBatch
from qband_dist.results.formats import digest
from qband_dist.stats.kappa.choice import ALGORITHM
from qband_dist.stats.kappa.worst_first import HEIGHTS, INTERVALS_A_ROW, WalkSet, heights_for, worst_first
from qband_dist.stats.method import Method, fold
from qband_dist.storage.store import Store

_FEWEST_ROWS = 512  # for fewer, ordering takes less time than a task does

Orders = dict[WalkSet, int]  # the rows up to which each set is in order


def store_orders(
    runner: Runner, batches: Sequence[StagedBatch], gammas: Sequence[float], method: Method
) -> Orders:
    """Make those orders that the job pays for, unless they are stored."""
    readings = [reading for batch in batches for reading in batch.needs.readings]
    orders: Orders = {}
    for walks in sorted({reading.walks for reading in readings}):
        rows = max(reading.rows for reading in readings if reading.walks == walks)
        intervals = sum(reading.intervals for reading in readings if reading.walks == walks)
        if rows >= _FEWEST_ROWS and intervals >= INTERVALS_A_ROW * rows:
            walk_sets = (WalkSet.of(walks, p, method) for p in sorted(set(map(fold, gammas))))
            orders |= {walk_set: rows for walk_set in walk_sets if walk_set.rank}
    store = runner.context.output
    stored = store.each(lambda walk_set: len(_load(store, walk_set)), orders)
    tasks = {
        _name(walk_set): (walk_set, rows)
        for (walk_set, rows), heights in zip(orders.items(), stored, strict=True)
        if heights < len(heights_for(rows))
    }
    runner.stage("simulate", _scan, tasks, bool)
    return orders


def take_up_orders(store: Store, orders: Orders, gamma: float) -> None:
    """Put this process's walks for one level in their stored order, unless they are in order already."""
    for walk_set, rows in orders.items():
        is_wanted = walk_set.p == fold(gamma) and worst_first(walk_set).ordered_rows < rows
        if is_wanted and (scanned := _load(store, walk_set)):
            worst_first(walk_set).put_in_order(np.array(scanned, np.int64))


def _scan(context: Context, name: str, task: tuple[WalkSet, int]) -> bool:
    walk_set, rows = task
    calibrate.save(context.output, name, {"cleared": worst_first(walk_set).scan(rows).tolist()})
    return True


def _load(store: Store, walk_set: WalkSet) -> list[list[int]]:
    return list(calibrate.load(store, _name(walk_set)).get("cleared", []))


def _name(walk_set: WalkSet) -> str:
    return f"order-{digest([ALGORITHM, HEIGHTS, *walk_set])}"
