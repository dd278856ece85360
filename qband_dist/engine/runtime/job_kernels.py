"""Compiling those kernels that one job will use."""

from dataclasses import dataclass

from qband_dist.engine.runtime.warm import warm
from qband_dist.job.job import Job
from qband_dist.stats import comparison
from qband_dist.stats.bounds.block_sweep import block_sweep
from qband_dist.stats.bounds.sweep import sweep_groups
from qband_dist.stats.comparison.stretches import standardise
from qband_dist.stats.jit import is_compiled


@dataclass(frozen=True, kw_only=True)
class JobKernels:
    shapes: bool
    probes: bool
    rows: bool
    blocks: bool
    checks: bool
    comparisons: bool

    @classmethod
    def of(cls, job: Job) -> "JobKernels":
        return cls(
            shapes=job.band.shape != "monotone",
            probes=job.band.refine == "rows",
            rows=job.band.independent == "rows",
            blocks=job.input.block is not None,
            checks=bool(job.check),
            comparisons=job.compares_rows,
        )

    def are_compiled(self) -> bool:
        """Whether this process can do without a long compilation, to judge by kernels that every such run calls."""
        band = sweep_groups if self.rows else block_sweep
        return is_compiled(band) and (not self.comparisons or is_compiled(standardise))

    def compile(self) -> None:
        warm(self.shapes, rows=self.rows, blocks=self.blocks, checks=self.checks, probes=self.probes)
        if self.comparisons:
            comparison.warm()
