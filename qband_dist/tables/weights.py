"""Counted and sampled rows as plain ones.

A row with a count is that many rows. Of a sampled log, each row is then kept with the chance of its rate over the
largest. Every request thus had the same chance, 1 in the largest rate, and every method holds unchanged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats, Ints
from qband_dist.errors import InputError
from qband_dist.rows import AGE, COUNT, IN_BASELINE, LARGEST_RATE, RATE, WEIGHTS
from qband_dist.tables import keys
from qband_dist.tables.keys import Hashes


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How the rows of a sampled log are drawn."""

    seed: int = 0
    largest_rate: float | None = None  # None where the rows have a column of it
    # Of the run's own period, so that a row keeps its draw while the window slides over it.
    period_number: int = 0
    pools_x: bool = False  # whether a check is about the rows of all x together


def has_weights(rows: pa.Table) -> bool:
    return any(role in rows.column_names for role in WEIGHTS)


def counts_of(rows: pa.Table) -> Ints:
    """How many rows each stands for."""
    return np.asarray(rows[COUNT]) if COUNT in rows.column_names else np.ones(len(rows), np.int64)


def requests_of(rows: pa.Table) -> Floats:
    """How many rows each stands for in the log before it was sampled."""
    return counts_of(rows) * (np.asarray(rows[RATE]) if RATE in rows.column_names else 1.0)


def repeated(rows: pa.Table, times: Ints) -> pa.Table:
    """Each row so many times, without its weights."""
    plain = rows.drop_columns([role for role in WEIGHTS if role in rows.column_names])
    return plain.take(np.arange(len(rows)).repeat(times))


def times_taken(rows: pa.Table, *, group: Ints, names: Sequence[pa.Array], sampling: Sampling) -> Ints:
    """How often each row is among the plain ones. `rows` have no keys: `names` has those of each group.

    The copies of equal rows are numbered, and each draws from a hash of its row and its number. So the order of the
    rows changes nothing, and a count gives the same as that many rows.
    """
    counts = counts_of(rows)
    if RATE not in rows.column_names or not len(rows):
        return counts
    chance = np.asarray(rows[RATE]) / (sampling.largest_rate or _largest_rates(rows, group, sampling))
    tickets = _tickets(rows, counts, keys.hashes(names, int(group.max()) + 1)[group], sampling)
    doubtful = np.flatnonzero(chance < 1)
    row_of_copy = doubtful[tickets[doubtful].argsort()]
    row_of_copy = row_of_copy.repeat(counts[row_of_copy])
    tickets = tickets[row_of_copy]
    number = np.arange(len(tickets)) - tickets.searchsorted(tickets)
    draws = (_hashed(tickets, number, tickets) >> np.uint64(11)) / 2.0**53
    return counts - np.bincount(row_of_copy[draws >= chance[row_of_copy]], minlength=len(rows))


def _tickets(rows: pa.Table, counts: Ints, key_hashes: Hashes, sampling: Sampling) -> Hashes:
    """A hash that only equal rows share.

    It also digests all rows of the same segment, set and period. Else a common value would have the same luck
    every night, and its share would be off in the same direction each time.
    """
    cell: list[np.ndarray] = [key_hashes + keys.hashes([pa.array([str(sampling.seed)])], 1)]
    if AGE in rows.column_names:
        cell.append(sampling.period_number - np.asarray(rows[AGE]).astype(np.int64))
    if IN_BASELINE in rows.column_names:
        cell.append(np.asarray(rows[IN_BASELINE]))
    cell_hashes, y = _hashed(*cell), np.asarray(rows["y"])
    y = np.where(np.isnan(y), np.nan, y + 0.0)  # NaNs differ in their bits, and so do zeros
    others = [rows[name] for name in rows.column_names if name not in ("y", COUNT, AGE)]
    own = keys.hashes([pa.array(cell_hashes), pa.array(y), *others], len(rows))
    place, cells = keys.number([pa.array(cell_hashes)], len(rows))
    digests = np.zeros(cells, np.uint64)
    np.add.at(digests, place, own * counts.astype(np.uint64))
    return _hashed(own, digests[place])


def _hashed(*columns: np.ndarray) -> Hashes:
    return keys.hashes(list(map(pa.array, columns)), len(columns[0]))


def _largest_rates(rows: pa.Table, group: Ints, sampling: Sampling) -> Floats:
    """The column of them. InputError where the rows show that it would leave an uneven sample."""
    within = [pa.array(group), *(rows[name] for name in rows.column_names if name == IN_BASELINE)]
    if _varies(rows[LARGEST_RATE], within):
        if sampling.pools_x:
            raise InputError(
                'input.max_sample_rate differs within a segment, so a check with scope = "overall" would weigh some '
                "x more than others. Give a number, or a column that depends on the keys alone."
            )
        if _varies(rows[LARGEST_RATE], [*within, rows["x"]]):
            raise InputError(
                "input.max_sample_rate differs between rows with the same keys and x, so what is left would be no "
                "even sample. Give the largest of all as a number."
            )
    return np.asarray(rows[LARGEST_RATE])


def _varies(column: pa.ChunkedArray, within: list[pa.Array]) -> bool:
    return keys.number([*within, column], len(column))[1] > keys.number(within, len(column))[1]
