"""Choosing κ for each group of a batch. The value depends on the design and the settings alone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats import grid, monte_carlo, shared
from qband_dist.stats.bonferroni import UnionBound, simple_kappa
from qband_dist.stats.groups import Designs
from qband_dist.stats.method import KAPPA_METHODS, Family, Floats, Ints, Method, fold
from qband_dist.stats.shared import Ladder

ALGORITHM = 1  # names stored simulations: raise it when the same settings would give another value


class Chosen(NamedTuple):
    kappa: Floats  # NaN for a group without rows
    source: NDArray[np.int8]  # index into KAPPA_METHODS; -1 for a group without rows


def ladder_heights(designs: Designs, family: Family) -> list[tuple[int, int, int]]:
    """The ladders that `auto` reads for these groups, as (route, walks, most rows)."""
    rows = designs.rows
    route, walks = shared.routes(rows, designs.distinct, family)
    on_ladder = route >= shared.TIE_FREE_LADDER
    kinds = sorted(set(zip(route[on_ladder].tolist(), walks[on_ladder].tolist(), strict=True)))
    return [(r, w, int(rows[(route == r) & (walks == w)].max())) for r, w in kinds]


def ladders(p: float, method: Method, heights: Iterable[Sequence[int]]) -> dict[Ladder, int]:
    """Those ladders at one level, each with the most rows that it has to reach."""
    needed: dict[Ladder, int] = {}
    for route, walks, rows in heights:
        ladder = Ladder.on(route, walks, p, method)
        if method.kappa == "auto" and ladder.rank:
            needed[ladder] = max(rows, needed.get(ladder, 0))
    return needed


def design_name(ends: Ints) -> str:
    return blake2b(ends.astype("<i8", copy=False).tobytes(), digest_size=16).hexdigest()


def result_name(design: str, p: float, method: Method) -> str:
    """The name under which a simulation of one design is kept."""
    walks = method.simulations if method.kappa == "monte-carlo" else "auto"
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
        for ladder, height in ladders(p, method, ladder_heights(designs, method.family)).items():
            if len(self.ladders.get(ladder, ())) <= shared.rung_of(height):
                self.ladders[ladder] = ladder.simulate(height)
                self.simulated += 1
        # Tie-free groups of one size have one design; every tied group counts as its own.
        labels = np.where(rows == distinct, rows, -1 - np.arange(len(rows)))[filled]
        _, examples, which = np.unique(labels, return_index=True, return_inverse=True)
        examples = filled.nonzero()[0][examples]
        route, walks = shared.routes(rows[examples], distinct[examples], method.family)
        found = [
            self._one(designs.ends(group), r, w, p, method)
            for group, r, w in zip(examples.tolist(), route.tolist(), walks.tolist(), strict=True)
        ]
        chosen.kappa[filled] = np.array([kappa for kappa, _ in found])[which]
        chosen.source[filled] = np.array([KAPPA_METHODS.index(source) for _, source in found])[which]
        return chosen

    def _one(self, ends: Ints, route: int, walks: int, p: float, method: Method) -> tuple[float, str]:
        if method.kappa == "monte-carlo":
            return self._kept(ends, p, method, lambda: monte_carlo.kappa(ends, p, method)), "monte-carlo"
        limit, source = shared.NO_LIMIT, "ladder"
        if method.kappa == "auto" and route != shared.NOWHERE and shared.tolerance_rank(walks, method.alpha):
            if route == shared.OWN_INTERVALS:
                limit = int(self._kept(ends, p, method, lambda: shared.own_step(ends, walks, p, method)))
                source = "walks"
            else:
                limit = int(self.ladders[Ladder.on(route, walks, p, method)][shared.rung_of(int(ends[-1]))])
        rival = limit if limit < shared.NO_LIMIT else None
        settings = p, method.alpha, method.family, method.kappa == "bonferroni", rival
        tie_free = ends[-1] == len(ends) - 1
        kappa = _tie_free_best(int(ends[-1]), *settings) if tie_free else _best(ends, *settings)
        return kappa, source if rival is not None and kappa == grid.kappa_at(rival) else "bonferroni"

    def _kept(self, ends: Ints, p: float, method: Method, simulate: Callable[[], float]) -> float:
        name = result_name(design_name(ends), p, method)
        value = self.used.get(name, self.known.get(name))
        if value is None:
            value = simulate()
            self.simulated += 1
        self.used[name] = value
        return value


def _best(ends: Ints, p: float, alpha: float, family: Family, exact: bool, rival: int | None) -> float:
    """Bonferroni's κ: exactly, or on the grid and no smaller than at the rival's step."""
    bound = UnionBound(ends, family, exact)
    return bound.largest(p, alpha) if exact else grid.kappa_at(bound.best_step(p, alpha, rival))


@lru_cache(maxsize=1 << 16)
def _tie_free_best(
    rows: int, p: float, alpha: float, family: Family, exact: bool, rival: int | None
) -> float:
    return _best(np.arange(rows + 1, dtype=np.int64), p, alpha, family, exact, rival)
