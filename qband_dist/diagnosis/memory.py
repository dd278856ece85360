"""How `qband explain` divides the job's memory limit. The sizes are measured, and rounded up."""

from typing import NamedTuple

from qband_dist.engine.runtime.executor import machine_memory
from qband_dist.engine.runtime.sizing import USABLE_SHARE
from qband_dist.errors import JobError
from qband_dist.job.job import Job

# The libraries, with the batches that are being read; and the x, y, place and flags of each row of the segment.
_PROCESS_BYTES, _ROW_BYTES = 340e6, 40
_COMPARING_PROCESS_BYTES, _COMPARING_ROW_BYTES = 400e6, 60  # a comparison also fits curves
_WEIGHTED_ROW_BYTES = 120  # further ones, while the rows are drawn
_SAMPLE_BYTES = 8e6, 128e6  # the least and the most
_SEARCH_FACTOR = 4  # the search takes so many times the bytes of its sample
_ALWAYS_ROWS = 100_000  # so many add little to the libraries, which no limit can shrink


class Memory(NamedTuple):
    limit: float  # bytes
    compares: bool  # whether the job has a baseline
    has_weights: bool = False  # whether it has counts or sample rates

    @classmethod
    def of(cls, job: Job) -> "Memory":
        """Without `cluster.memory_limit`, what this machine or container has."""
        return cls(
            limit=job.cluster.memory_limit or machine_memory(),
            compares=job.baseline is not None,
            has_weights=bool(job.input.count or job.input.sample_rate),
        )

    def holds(self, rows: int) -> bool:
        """Whether a segment of so many rows can be explained."""
        return rows <= _ALWAYS_ROWS or self._least_limit(rows) <= self.limit

    def refusal(self, rows: int) -> JobError:
        gigabytes = f"{self._least_limit(rows) / 1e9 + 0.15:.1f}GB"
        return JobError(
            f"The segment's {rows:,} rows do not fit a memory of {self.limit / 1e6:,.0f} MB. "
            f"On a machine that has it, explain them with --set cluster.memory_limit={gigabytes}."
        )

    def sample_bytes(self, rows: int) -> float:
        """What a segment of so many rows leaves for its other columns."""
        least, most = _SAMPLE_BYTES
        spare = (self.limit - self._least_limit(rows)) * USABLE_SHARE
        return min(least + max(spare, 0) / _SEARCH_FACTOR, most)

    def _least_limit(self, rows: int) -> float:
        if self.compares:
            held = _COMPARING_PROCESS_BYTES + rows * _COMPARING_ROW_BYTES
        else:
            held = _PROCESS_BYTES + rows * _ROW_BYTES
        held += rows * _WEIGHTED_ROW_BYTES * self.has_weights
        return (held + _SEARCH_FACTOR * _SAMPLE_BYTES[0]) / USABLE_SHARE
