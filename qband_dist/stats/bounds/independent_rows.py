"""The band of Dümbgen and Lüthi, which holds if rows are independent given x."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.bounds.base import Needs, OwnSimulation
from qband_dist.stats.bounds.beyond import Excess, rows_beyond
from qband_dist.stats.bounds.row_excess import row_excess
from qband_dist.stats.bounds.rows_needed import rows_needed
from qband_dist.stats.bounds.sweep import RowTests, sweep
from qband_dist.stats.critical import critical
from qband_dist.stats.families import halved, sizes
from qband_dist.stats.groups import Groups
from qband_dist.stats.kappa.choice import Chosen, Kappas, design_name, ladder_heights
from qband_dist.stats.method import Method, Outcomes


@dataclass(frozen=True)
class IndependentRows:
    """Tests each interval of x with a binomial count at the level κ."""

    method: Method

    def needs(self, groups: Groups) -> Needs:
        if self.method.kappa == "auto":
            return Needs(ladders=ladder_heights(groups, self.method.family))
        designs: dict[str, OwnSimulation] = {}
        if self.method.kappa == "monte-carlo":
            for group in groups.rows.nonzero()[0].tolist():
                ends = groups.ends(group)
                name = design_name(ends)
                designs[name] = OwnSimulation(name, group, rows=int(ends[-1]), distinct=len(ends) - 1)
        return Needs(simulations=list(designs.values()))

    def calibrate(self, groups: Groups, gamma: float, kappas: Kappas) -> "CalibratedRows":
        chosen = kappas.choose(groups, gamma, self.method)
        return CalibratedRows(groups=groups, gamma=gamma, method=self.method, chosen=chosen)


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedRows:
    """A batch of groups, each with its κ."""

    groups: Groups
    gamma: float
    method: Method
    chosen: Chosen

    def band(self, wanted: Ints, increasing: bool) -> tuple[Floats, Floats]:
        groups, gamma = self.groups, self.gamma
        points = len(groups.first_row) - 1
        lower, upper = np.full(points, -np.inf), np.full(points, np.inf)
        for alike, tests in self._by_kappa(wanted, {gamma, 1 - gamma}):
            sweep(groups, alike, tests[gamma], leftwards=not increasing, upper=False, out=lower)
            sweep(groups, alike, tests[1 - gamma], leftwards=increasing, upper=True, out=upper)
        return lower, upper

    def excess(self, residual: Floats, first: Ints, stop: Ints, upper: bool) -> Excess:
        groups = self.groups
        p = 1 - self.gamma if upper else self.gamma
        found = Excess.unproven(len(self.groups))
        first, stop = np.array(first, np.int64), np.array(stop, np.int64)
        beyond = rows_beyond(groups, groups.position, residual, first, stop, upper)
        for alike, tests in self._by_kappa(np.diff(beyond.first_row).nonzero()[0], {p}):
            row_excess(groups.offsets, alike, tests[p], first=first, stop=stop, beyond=beyond, out=found)
        return found

    def rows_needed(self, outcome: Outcomes) -> Ints:
        return rows_needed(self.groups, self.gamma, self.chosen.kappa, outcome, self.method)

    def blocks_needed(self, outcome: Outcomes) -> Ints:
        return np.full(len(outcome), -1, np.int64)

    def _by_kappa(self, wanted: Ints, chances: set[float]) -> Iterator[tuple[Ints, dict[float, RowTests]]]:
        """The wanted groups that share a κ, with their tests of a lower bound on the p-quantile for each chance p."""
        if not len(wanted):
            return
        kappa, rows, family = self.chosen.kappa, self.groups.rows, self.method.family
        spans = sizes(family, int(self.groups.distinct.max(initial=1)))
        wanted = wanted[kappa[wanted].argsort(kind="stable")]
        for alike in np.split(wanted, np.diff(kappa[wanted]).nonzero()[0] + 1):
            longest, shared = int(rows[alike].max()), float(kappa[alike[0]])
            counts = {p: critical(longest, p, shared, self.method.weighted).count for p in chances}
            yield alike, {p: RowTests(spans, half=halved(family), critical=counts[p]) for p in chances}
