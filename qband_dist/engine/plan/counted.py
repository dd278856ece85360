"""The rows that `input.count` stands for. No footer tells them, so a plan reads the counts and the keys."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qband_dist.engine.runtime import sizing
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.engine.runtime.tasks import caught, results
from qband_dist.errors import InputError
from qband_dist.rows import as_float
from qband_dist.sources.base import Split
from qband_dist.sources.read import Reader
from qband_dist.stats.costs import MOST_ROWS
from qband_dist.tables import keys

TASK_ROWS = 4_000_000  # fewer than this are read sooner than a cluster starts
_BATCH_ROWS = 1 << 18


@dataclass
class Counted:
    """A segment is seen in parts, one in each batch that is read, so its size is known only from below."""

    rows: int = 0
    largest_part: int = 0
    rows_to_spread: int = 0  # over buckets: a large segment gets a batch of its own, and fills just one
    stored_rows: Counter[int] = field(default_factory=Counter)  # by their part's size, down to a power of 2

    def add(self, other: "Counted") -> None:
        self.rows += other.rows
        self.largest_part = max(self.largest_part, other.largest_part)
        self.rows_to_spread += other.rows_to_spread
        self.stored_rows.update(other.stored_rows)

    def refuse_unless_most_fit(self, *, name: str, row_bytes: float, memory: float) -> None:
        """A few segments that are too large get no band, as in any job. Where half are, nothing is begun."""

        def fits(size: int) -> bool:
            is_always_tried = size <= 2 * sizing.MOST_BATCH_ROWS
            return is_always_tried or (size <= MOST_ROWS and sizing.task_bytes(size, row_bytes) <= memory)

        too_large = sum(stored for size, stored in self.stored_rows.items() if not fits(size))
        if too_large and 2 * too_large >= self.stored_rows.total():
            gigabytes = sizing.task_bytes(self.largest_part, row_bytes) / sizing.USABLE_SHARE / 1e9
            raise InputError(
                f"input.count = {name!r} stands for {self.rows:,} rows, and much of the input is in segments that fit "
                f"no worker. One has at least {self.largest_part:,} rows, which need {gigabytes:,.1f} GB. "
                "Check that column; or read a shorter window, add a key to input.by, or give the workers more memory."
            )


def count_rows(
    reader: Reader, reads: Sequence[Sequence[Split]], executor: Executor | None, progress: Progress
) -> Counted:
    """`reads` is what each task reads."""
    calls, whole = [(_count, reader, splits) for splits in reads], Counted()
    for part in results(
        executor if executor and len(calls) > 1 else Executor(), "count", caught, calls, progress
    ):
        whole.add(part)
    return whole


def _count(reader: Reader, splits: Sequence[Split]) -> Counted:
    by, name, whole = reader.roles.by, str(reader.roles.count), Counted()
    for split in splits:
        for columns in reader.columns(split, list(dict.fromkeys([*by, name])), _BATCH_ROWS):
            counts = np.asarray(as_float(columns[name]))
            if len(counts):
                part, _ = keys.number([columns[key] for key in by], len(counts))
                sizes = np.bincount(part, counts).astype(np.int64)
                powers, stored = np.unique(2 ** np.log2(sizes[part]).astype(np.int64), return_counts=True)
                found = Counted(
                    rows=int(sizes.sum()),
                    largest_part=int(sizes.max()),
                    rows_to_spread=int(np.minimum(sizes, sizing.MOST_BATCH_ROWS).sum()),
                    stored_rows=Counter(dict(zip(powers.tolist(), stored.tolist(), strict=True))),
                )
                whole.add(found)
    return whole
