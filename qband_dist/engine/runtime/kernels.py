"""Compiling kernels ahead of the work, into numba's cache, by running tiny batches through them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qband_dist.job.job import Job
from qband_dist.stats import comparison
from qband_dist.stats.bounds.block_sweep import block_sweep
from qband_dist.stats.bounds.sweep import sweep_groups
from qband_dist.stats.comparison.stretches import standardise
from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.fit import fit
from qband_dist.stats.gate.levelling import Arm, level
from qband_dist.stats.gate.proof import Prover
from qband_dist.stats.groups import Designs, arrange
from qband_dist.stats.jit import is_compiled
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Independent, Method
from qband_dist.stats.order import FEW_ROWS, order_within
from qband_dist.stats.shares import Shares
from qband_dist.stats.thinning import rows_to_keep


@dataclass(frozen=True, kw_only=True)
class Kernels:
    """Which kernels are wanted: by default, all that any job can use."""

    rows: bool = True  # the band of independent rows
    blocks: bool = True  # bets on independent blocks or on a gate's units, and all else for `input.block`
    shapes: bool = True
    probes: bool = True  # with `shapes`: those of `refine = "rows"`
    checks: bool = True  # the proof of breaches from the rows
    comparisons: bool = True
    gates: bool = True

    @classmethod
    def of(cls, job: Job) -> "Kernels":
        """Those that one job will use."""
        return cls(
            rows=job.band.independent == "rows",
            blocks=job.input.block is not None or bool(job.gate and job.unit),
            shapes=job.band.shape != "monotone",
            probes=job.band.refine == "rows",
            checks=bool(job.check),
            comparisons=job.compares_rows,
            gates=job.gate is not None,
        )

    def are_compiled(self) -> bool:
        """Whether this process can do without a long compilation, to judge by kernels that every such run calls."""
        band = sweep_groups if self.rows else block_sweep
        return is_compiled(band) and (not self.comparisons or is_compiled(standardise))

    def compile(self) -> None:
        rows_to_sort = np.arange(FEW_ROWS + 1)
        order_within(rows_to_sort % 2, 2, rows_to_sort)
        # The first group has too few blocks for a bound, and the second has enough.
        group, block, x = np.arange(40) // 20, np.arange(40).clip(18), np.arange(40.0) // 2
        groups, _ = arrange(group, 2, x, x, block)
        kinds: dict[Independent, bool] = {"rows": self.rows, "blocks": self.blocks}
        for independent in (kind for kind, wanted in kinds.items() if wanted):
            method = Method(
                shape="s-shaped" if self.shapes else "monotone",
                independent=independent,
                refine="rows" if self.probes else "envelope",
            )
            fitted = fit(groups, np.unique(x), 0.5, method, Kappas())
            if self.checks:
                fitted.bounds.excess(groups.y, groups.first_point[:-1], groups.first_point[1:], upper=False)
        if self.rows:
            _compile_kappas()
        if self.blocks:
            signs_of_dependence(groups, np.unique(x))
            Shares.of(group, 2, x > 5, block).proven_over(0.1, level=0.05)
            hashes = block.astype(np.uint64)
            rows_to_keep(group=group, block=block, block_hash=hashes, x=x, y=x, max_block_rows=1, seed=0)
        if self.comparisons:
            _compile_comparison()
        if self.gates:
            _compile_gate(by_units=self.blocks)


def _compile_kappas() -> None:
    """κ from walks and from the sampler, for a tie-free and a tied design."""
    for ends, alpha in product((np.arange(41), np.arange(41) * 2), (0.05, 1e-4)):
        Kappas().choose(Designs(np.array([0, 40]), ends), 0.5, Method(alpha=alpha))


def _compile_gate(by_units: bool) -> None:
    rows = np.arange(40)
    arm = Arm(group=rows // 40, x=rows / 2, y=np.arange(1.0, 41.0), unit=rows)
    seeds = np.zeros(1, np.uint64)
    arms = level(
        arm, arm, seeds=seeds, divide=True, increasing=True, worse_sign=1, shares_units=np.zeros(1, np.bool_)
    )
    for by_unit in {False, by_units}:
        prover = Prover(arms, worse_sign=1, relative=True, by_unit=by_unit, quarters=None)
        prover.prove(0.5, alpha=0.05, margin=0.1, alpha_of_worse=0.05)


def _compile_comparison() -> None:
    rows = np.arange(40)
    samples = []
    for shift in (0.0, 100.0):
        groups, _ = arrange(np.zeros(len(rows), np.int64), 1, rows, np.linspace(shift, shift + 1, len(rows)))
        samples.append(comparison.Sample(groups, x=rows, unit=rows // 2))
    comparison.compare(comparison.pool(*samples), gamma=0.5, alpha=0.05)
