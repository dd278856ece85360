"""Choosing κ for each group of a batch. The value depends on the design and the settings alone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.groups import Designs
from qband_dist.stats.kappa import grid, monte_carlo
from qband_dist.stats.kappa.bonferroni import largest_kappa, simple_kappa, union_steps
from qband_dist.stats.kappa.corridors import OFF_GRID
from qband_dist.stats.kappa.importance import sampled_step, stretched_step
from qband_dist.stats.kappa.ladders import RUNGS, SAMPLED_RUNGS, Ladder, rung_of
from qband_dist.stats.kappa.own_intervals import own_steps
from qband_dist.stats.kappa.routes import (
    ALL_RUNS_LADDER,
    LONG_ROWS,
    NOWHERE,
    OWN_INTERVALS,
    SAMPLED,
    TIE_FREE_LADDER,
    routes,
    walk_routes,
)
from qband_dist.stats.method import KAPPA_METHODS, Family, Method, fold

# Part of the names of the stored results of single designs: raise it when the same settings would give another.
# Ladders and Monte Carlo values are named by their settings alone, and those of every release are still read.
ALGORITHM = 3

_NO_STEP = 2**31  # stands for a simulation that gives no κ

_SOURCES = {
    TIE_FREE_LADDER: "ladder",
    ALL_RUNS_LADDER: "ladder",
    OWN_INTERVALS: "walks",
    SAMPLED: "importance",
    NOWHERE: "bonferroni",
}


class Chosen(NamedTuple):
    kappa: Floats  # NaN for a group without rows
    source: NDArray[np.int8]  # index into KAPPA_METHODS; -1 for a group without rows


class LadderHeight(NamedTuple):
    """A shared ladder that some groups read, and the most rows that one of them has."""

    route: int
    walks: int
    rows: int


def ladder_heights(designs: Designs, family: Family) -> list[LadderHeight]:
    """The ladders that `auto` reads for these groups."""
    rows = designs.rows
    route, walks = walk_routes(rows, designs.distinct, family)
    on_ladder = (route == TIE_FREE_LADDER) | (route == ALL_RUNS_LADDER)
    kinds = sorted(set(zip(route[on_ladder].tolist(), walks[on_ladder].tolist(), strict=True)))
    return [LadderHeight(r, w, int(rows[(route == r) & (walks == w)].max())) for r, w in kinds]


def needed_ladders(p: float, method: Method, heights: Iterable[LadderHeight]) -> dict[Ladder, int]:
    """Those ladders at one γ, folded to `p`, each with the most rows that it has to reach."""
    needed: dict[Ladder, int] = {}
    for route, walks, rows in heights:
        ladder = Ladder.on(route, walks, p, method)
        if ladder.rank:
            needed[ladder] = max(rows, needed.get(ladder, 0))
    return needed


def design_name(ends: Ints) -> str:
    return blake2b(ends.astype("<i8", copy=False).tobytes(), digest_size=16).hexdigest()


def result_name(design: str, p: float, method: Method) -> str:
    """The name under which a simulation of one design is kept."""
    walks = method.simulations if method.kappa == "monte-carlo" else f"auto {ALGORITHM}"
    settings = f"{design} {p!r} {method.alpha!r} {method.family_text} {walks} {method.seed}"
    return blake2b(settings.encode(), digest_size=16).hexdigest()


@dataclass
class Kappas:
    """Simulation results at hand. What is missing is simulated on the spot, with the same outcome."""

    ladders: dict[Ladder, Ints] = field(default_factory=dict)
    known: dict[str, float] = field(default_factory=dict)  # by `result_name`: a κ, or a grid step for `auto`
    used: dict[str, float] = field(default_factory=dict)  # likewise: those that were asked for
    simulated: int = 0

    def choose(self, designs: Designs, gamma: float, method: Method) -> Chosen:
        rows, distinct, p = designs.rows, designs.distinct, fold(gamma)
        chosen = Chosen(np.full(len(rows), np.nan), np.full(len(rows), -1, np.int8))
        filled = rows > 0
        if not isinstance(method.kappa, str):
            chosen.kappa[filled], chosen.source[filled] = method.kappa, KAPPA_METHODS.index("given")
            return chosen
        if method.kappa == "simple":
            chosen.kappa[filled] = simple_kappa(rows[filled], distinct[filled], method.alpha, method.weighted)
            chosen.source[filled] = KAPPA_METHODS.index("simple")
            return chosen
        # Tie-free groups of one size have one design; every tied group counts as its own.
        labels = np.where(rows == distinct, rows, -1 - np.arange(len(rows)))[filled]
        _, examples, which = np.unique(labels, return_index=True, return_inverse=True)
        examples = filled.nonzero()[0][examples]
        if method.kappa == "auto":
            kappas, sources = self._auto(designs, examples, p, method)
        else:
            kappas = np.array(self._exact([designs.ends(group) for group in examples.tolist()], p, method))
            sources = np.full(len(examples), KAPPA_METHODS.index(method.kappa), np.int8)
        chosen.kappa[filled], chosen.source[filled] = kappas[which], sources[which]
        return chosen

    def _exact(self, ends: list[Ints], p: float, method: Method) -> list[float]:
        """Bonferroni's or the Monte Carlo κ of each design, which are not rounded."""
        if method.kappa == "monte-carlo":
            return self._kept(ends, p, method, lambda new: [monte_carlo.kappa(one, p, method) for one in new])
        return [_bonferroni(one, p, method) for one in ends]

    def _auto(self, designs: Designs, wanted: Ints, p: float, method: Method) -> Chosen:
        """For each wanted group, the larger of its simulated κ and Bonferroni's."""
        for ladder, height in needed_ladders(p, method, ladder_heights(designs, method.family)).items():
            if len(self.ladders.get(ladder, ())) <= rung_of(height):
                self.ladders[ladder] = ladder.simulate(height)
                self.simulated += 1
        route, effort = routes(designs.rows[wanted], designs.distinct[wanted], method.family, p, method.alpha)
        simulated, source = np.empty(len(wanted), np.int64), np.empty(len(wanted), np.int8)
        for one_route, one_effort in sorted(set(zip(route.tolist(), effort.tolist(), strict=True))):
            alike = (route == one_route) & (effort == one_effort)
            simulated[alike] = self._steps(designs, wanted[alike], one_route, one_effort, p, method)
            source[alike] = KAPPA_METHODS.index(_SOURCES[one_route])
        steps = union_steps(designs, wanted, simulated, p, method)
        source[steps < simulated] = KAPPA_METHODS.index("bonferroni")
        return Chosen(np.array([grid.kappa_at(step) for step in steps.tolist()]), source)

    def _steps(
        self, designs: Designs, wanted: Ints, route: int, effort: int, p: float, method: Method
    ) -> Ints:
        """The simulated κ's grid step for each of these groups, which have one route."""
        if route == NOWHERE:
            return np.full(len(wanted), _NO_STEP)
        if route in (TIE_FREE_LADDER, ALL_RUNS_LADDER):
            ladder = self.ladders[Ladder.on(route, effort, p, method)]
            steps = ladder[RUNGS.searchsorted(designs.rows[wanted])]
        else:
            simulate = _sampled_steps if route == SAMPLED else own_steps
            ends = [designs.ends(group) for group in wanted.tolist()]
            steps = np.array(
                self._kept(ends, p, method, lambda new: simulate(new, effort, p, method)), np.int64
            )
        return steps if route == SAMPLED else np.where(steps < OFF_GRID, steps, _NO_STEP)

    def _kept(
        self, ends: list[Ints], p: float, method: Method, simulate: Callable[[list[Ints]], Sequence[float]]
    ) -> list[float]:
        """The result for each design. `simulate` gets those whose result is not at hand."""
        names = [result_name(design_name(one), p, method) for one in ends]
        self.used |= {name: self.known[name] for name in names if name in self.known}
        if new := {name: one for name, one in zip(names, ends, strict=True) if name not in self.used}:
            self.used |= zip(new, simulate(list(new.values())), strict=True)
            self.simulated += len(new)
        return [self.used[name] for name in names]


def _sampled_steps(designs: Sequence[Ints], misses: int, p: float, method: Method) -> list[int]:
    """A tie-free design shares the step of a slightly longer one, whose intervals include its own."""
    return [
        _sampled_rung(int(SAMPLED_RUNGS[SAMPLED_RUNGS.searchsorted(ends[-1])]), misses, p, method)
        if ends[-1] == len(ends) - 1
        else sampled_step(ends, misses, p, method)
        for ends in designs
    ]


@lru_cache(maxsize=1 << 12)
def _sampled_rung(rows: int, misses: int, p: float, method: Method) -> int:
    if rows > LONG_ROWS:
        return stretched_step(rows, misses, p, method)
    return sampled_step(np.arange(rows + 1, dtype=np.int64), misses, p, method)


def _bonferroni(ends: Ints, p: float, method: Method) -> float:
    is_tie_free = ends[-1] == len(ends) - 1
    return _tie_free_bonferroni(int(ends[-1]), p, method) if is_tie_free else largest_kappa(ends, p, method)


@lru_cache(maxsize=1 << 16)
def _tie_free_bonferroni(rows: int, p: float, method: Method) -> float:
    return largest_kappa(np.arange(rows + 1, dtype=np.int64), p, method)
