"""The simulations for κ that groups share, as tasks, and their results in the output folder."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np

from qband_dist.engine.gather import Part
from qband_dist.engine.plan import digest
from qband_dist.engine.tasks import Context, Runner
from qband_dist.errors import InputError
from qband_dist.lake.records import parse_versioned, versioned
from qband_dist.lake.store import Store
from qband_dist.stats import limits, monte_carlo
from qband_dist.stats.kappa import ALGORITHM, ladders, result_name
from qband_dist.stats.method import Ints, Method, fold
from qband_dist.stats.shared import Ladder, rung_of

_TASK_SECONDS = 2.0
_MOST_DESIGNS = 200_000  # that are kept; the newest stay


def load(store: Store, name: str) -> dict[str, Any]:
    """Stored results. Whatever cannot be read is simulated again."""
    content = store.read_if_there(_file(name))
    with suppress(InputError):
        return parse_versioned(content, name) if content else {}
    return {}


def save(store: Store, name: str, results: dict[str, Any]) -> None:
    store.write(_file(name), versioned(results))


def _file(name: str) -> str:
    return f"_qband/kappa/v{ALGORITHM}/{name}.json"


def _levels(runner: Runner) -> list[float]:
    return sorted(set(map(fold, runner.context.band.gammas)))


def shared_ladders(runner: Runner, parts: Sequence[Part], method: Method) -> tuple[dict[Ladder, Ints], int]:
    """Every ladder that the groups need, and how many were simulated."""
    store, heights = runner.context.output, {tuple(height) for part in parts for height in part.heights}
    needed = {ladder: rows for p in _levels(runner) for ladder, rows in ladders(p, method, heights).items()}
    stored = store.each(lambda ladder: load(store, _ladder_name(ladder)).get("steps", []), needed)
    steps = dict(zip(needed, stored, strict=True))
    missing = sorted(
        (ladder for ladder in needed if len(steps[ladder]) <= rung_of(needed[ladder])),
        key=lambda ladder: -needed[ladder] * ladder.walks,
    )
    found = runner.stage(
        "simulate", _ladder, {_ladder_name(ladder): (ladder, needed[ladder]) for ladder in missing}
    )
    steps |= zip(missing, found, strict=True)
    return {ladder: np.array(values) for ladder, values in steps.items()}, len(missing)


def _ladder_name(ladder: Ladder) -> str:
    return f"ladder-{digest(astuple(ladder))}"


def _ladder(context: Context, name: str, task: tuple[Ladder, int]) -> list[int]:
    steps = task[0].simulate(task[1]).tolist()
    save(context.output, name, {"steps": steps})
    return list(steps)


def monte_carlo_kappas(runner: Runner, parts: Sequence[Part], method: Method) -> tuple[dict[str, float], int]:
    """κ by `result_name` for each design and level, and how many were simulated."""
    if method.kappa != "monte-carlo":
        return {}, 0
    store = runner.context.output
    known, missing = load(store, "monte-carlo").get("kappas", {}), set[str]()
    tasks: list[tuple[Part, Method, list[tuple[str, int, float, list[range]]]]] = []
    for part in parts:
        cost = _TASK_SECONDS
        for (design, group, rows, distinct), p in (
            (design, p) for design in part.designs for p in _levels(runner)
        ):
            name = result_name(design, p, method)
            if name in known or name in missing:
                continue
            missing.add(name)
            # A costly design is cut into several tasks, and cheap ones share a task.
            chunks = monte_carlo.chunks(rows, method)
            seconds = float(limits.seconds(np.array([rows]), np.array([distinct]), method)[0])
            shares = min(int(seconds / _TASK_SECONDS) + 1, len(chunks))
            for share in range(shares):
                if cost + seconds / shares > _TASK_SECONDS:
                    tasks.append((part._replace(designs=[]), method, []))
                    cost = 0
                tasks[-1][2].append((name, group, p, chunks[share::shares]))
                cost += seconds / shares
    named = {f"monte-carlo-{digest(task[2])}": task for task in tasks}
    levels: dict[str, list[Any]] = {}
    for receipt in runner.stage("simulate", _designs, named):
        for name, found in receipt:
            levels.setdefault(name, []).append(found)
    for name, found in levels.items():
        known[name] = (
            found[0] if isinstance(found[0], float) else monte_carlo.kappa_from(map(np.array, found), method)
        )
    if missing:
        save(store, "monte-carlo", {"kappas": dict(list(known.items())[-_MOST_DESIGNS:])})
    return known, len(missing)


def _designs(
    context: Context, _name: str, task: tuple[Part, Method, list[tuple[str, int, float, list[range]]]]
) -> Any:
    """For each design its κ, or its lowest levels if this task has only a share of the walks."""
    part, method, work = task
    groups, found = part.load(context).groups, []
    for name, group, p, chunks in work:
        ends = groups.ends(group)
        levels = monte_carlo.lowest_levels(ends, p, method, chunks)
        is_whole = chunks == monte_carlo.chunks(int(ends[-1]), method)
        found.append((name, monte_carlo.kappa_from([levels], method) if is_whole else levels.tolist()))
    return found
