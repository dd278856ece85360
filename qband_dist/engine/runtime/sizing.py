"""How the work is cut, and what that costs. It owes nothing to the cluster, so any cluster can resume a run."""

from dataclasses import dataclass
from math import ceil, log, prod

MOST_FAN_OUT = 128  # pieces that one task writes; more buckets take another round
MOST_FILES_PER_TASK = 500
SORTED_BYTES_PER_ROW = 24  # of a staged batch with tie-free x
_FEWEST_BATCH_ROWS, MOST_BATCH_ROWS = 1 << 16, 1_000_000
_MOST_BATCH_BYTES = 48_000_000  # as staged; it matters where keys or blocks are long

# Measured by the memory benchmark, and rounded up.
WORKER_BYTES = 500e6  # the libraries, the kernels and the shared walks
_WORKING_BYTES_PER_ROW = 110
_SECOND_LOOK_BYTES_PER_ROW = 110  # for judging a group again, with its missing rows at their worst
_GATE_BYTES_PER_ROW = 100  # for both arms, levelled and sorted again
ROWS_A_FINDING = 4  # an earlier run's row of `groups`, `checks` or `changes` takes the memory of so many rows
USABLE_SHARE = 0.9  # of a worker's memory; Dask kills it at 95%


def task_bytes(rows: float, row_bytes: float, *, second_look: bool = False, gate: bool = False) -> float:
    """The peak of a worker that holds so many rows of that staged size.

    A job with a check or a baseline takes a `second_look` at a group with missing rows.
    """
    further = _SECOND_LOOK_BYTES_PER_ROW * second_look + _GATE_BYTES_PER_ROW * gate
    return WORKER_BYTES + rows * (_WORKING_BYTES_PER_ROW + further + 2 * row_bytes)


def usable_bytes(memory_limit: float, threads: int = 1) -> float:
    """What `task_bytes` may reach on a worker: its threads share the libraries, and divide the rest."""
    return WORKER_BYTES + (memory_limit * USABLE_SHARE - WORKER_BYTES) / threads


@dataclass(frozen=True)
class Sizing:
    """How many buckets the rows are split into, and in how many rounds."""

    batch_rows: int  # in an average bucket
    fan_outs: tuple[int, ...]  # of each round of splitting

    @classmethod
    def of(
        cls, rows: int, gammas: int, grouped: bool, batch_rows: int | None = None, row_bytes: float = 24
    ) -> "Sizing":
        """`batch_rows` is the user's choice, and `row_bytes` the size of a staged row."""
        most = min(MOST_BATCH_ROWS, 6 * MOST_BATCH_ROWS // gammas, ceil(_MOST_BATCH_BYTES / row_bytes))
        batch_rows = batch_rows or min(max(ceil(rows / 16), _FEWEST_BATCH_ROWS), most)
        buckets = max(ceil(rows / batch_rows), 1) if grouped else 1
        rounds = max(ceil(log(buckets) / log(MOST_FAN_OUT) - 1e-9), 1)
        return cls(batch_rows, (ceil(buckets ** (1 / rounds) - 1e-9),) * rounds)

    @property
    def buckets(self) -> int:
        return prod(self.fan_outs)

    @property
    def task_rows(self) -> int:
        """For a task that splits rows, and the most that a bucket is loaded with unseen."""
        return 2 * self.batch_rows

    def counts(self, rows: int, files: int, read_tasks: int, tables: int) -> dict[str, int]:
        """Tasks and storage requests of a run whose rows spread evenly over the buckets."""
        splitters = [read_tasks]
        for done in range(1, len(self.fan_outs)):
            coarse = prod(self.fan_outs[:done])
            splitters.append(coarse * ceil(rows / coarse / self.task_rows))
        pieces = sum(tasks * fan_out for tasks, fan_out in zip(splitters, self.fan_outs, strict=True))
        tasks = sum(splitters) + 2 * self.buckets
        # A file is asked for its footer twice and for its columns; a task writes a receipt and what it
        # made, and both are deleted; a table's file is copied too.
        requests = 4 * files + pieces + 4 * tasks + self.buckets * (3 + 3 * tables)
        return {"tasks": tasks, "pieces": pieces, "requests": requests}
