"""Many columns of a segment's rows in bounded memory: of all those rows if they fit, and else of a random share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import convert, working
from qband_dist.diagnosis.candidates import Candidate
from qband_dist.diagnosis.segment import Further, Segment
from qband_dist.errors import InputError

_MOST_ROWS = 500_000
_COLUMNS_AT_ONCE = 8  # a reader holds each of them for a whole row group


class Sample(NamedTuple):
    rows: Ints  # their numbers in the segment
    columns: dict[str, pa.ChunkedArray]  # by `Candidate.read_as`
    is_whole: bool
    unreadable: dict[str, str]  # the names of the other columns, and why


class _Piece(NamedTuple):
    rows: Ints
    table: pa.Table


def draw_sample(
    segment: Segment,
    columns: Sequence[Candidate],
    further: Further,
    *,
    wanted: Flags,
    most_bytes: float,
    seed: int,
) -> Sample:
    """Each row has a random ticket, and is kept while that is under a share which halves whenever memory is full."""
    tickets = np.random.default_rng(seed).random(len(segment), np.float32)
    share = min(_MOST_ROWS / wanted.sum(), 1)
    held: list[list[_Piece]] = []  # for each set of columns that are read together
    unreadable = {}

    def thinned(piece: _Piece) -> _Piece:
        kept = tickets[piece.rows] < share
        return _Piece(piece.rows[kept], piece.table.filter(kept))

    waiting = [
        columns[first : first + _COLUMNS_AT_ONCE] for first in range(0, len(columns), _COLUMNS_AT_ONCE)
    ]
    while waiting:
        some = waiting.pop(0)
        held.append([])
        size = _bytes(held)
        try:
            for rows, table in segment.read(
                [each.read_as for each in some], further, wanted & (tickets < share)
            ):
                held[-1].append(thinned(_Piece(rows, in_one_type(table, some))))
                size += held[-1][-1].table.nbytes
                while size > most_bytes:
                    share /= 2
                    for pieces in held:
                        pieces[:] = map(thinned, pieces)
                    size = _bytes(held)
        except (
            InputError,
            pa.ArrowInvalid,
        ) as error:  # a column that the job itself does not need stops nothing
            held.pop()
            if len(some) > 1:
                waiting += ([each] for each in some)
            else:
                unreadable[some[0].name] = str(error)
    tables = [pa.concat_tables(piece.table for piece in pieces) for pieces in held if pieces]
    found = {name: table[name] for table in tables for name in table.column_names}
    return Sample(
        np.flatnonzero(wanted & (tickets < share)), found, is_whole=share == 1, unreadable=unreadable
    )


def in_one_type(table: pa.Table, columns: Sequence[Candidate]) -> pa.Table:
    """A stored baseline's rows may have had other types."""
    return pa.table({each.read_as: convert(table[each.read_as], working(each.type)) for each in columns})


def _bytes(held: list[list[_Piece]]) -> int:
    return sum(piece.table.nbytes for pieces in held for piece in pieces)
