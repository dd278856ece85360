"""Many columns of a segment's rows in bounded memory: of all those rows if they fit, and else of a random share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.diagnosis.candidates import Candidate, Candidates
from qband_dist.diagnosis.segment import Segment
from qband_dist.errors import InputError

_MOST_ROWS = 500_000
# A reader holds some pages of each column that it reads. Small files cost more to open again than to hold.
_COLUMNS_AT_ONCE, _SMALL_FILE_BYTES = 8, 1 << 22


class Sample(NamedTuple):
    rows: Ints  # their numbers in the segment
    columns: dict[str, pa.ChunkedArray]  # by `Candidate.read_as`
    is_whole: bool
    unreadable: dict[str, str]  # the names of the other columns, and why


class _Piece(NamedTuple):
    rows: Ints
    table: pa.Table


def draw_sample(
    segment: Segment, candidates: Candidates, *, wanted: Flags, most_bytes: float, seed: int
) -> Sample:
    """Each row has a random ticket, and is kept while that is under a share which shrinks whenever memory is full."""
    tickets = segment.tickets(seed)
    share = min(_MOST_ROWS / np.count_nonzero(wanted), 1)
    held: list[list[_Piece]] = []  # for each set of columns that are read together
    unreadable = {}

    def thinned(piece: _Piece) -> _Piece:
        kept = tickets[piece.rows] < share
        return piece if kept.all() else _Piece(piece.rows[kept], piece.table.filter(kept))

    waiting = _sets_of(candidates.columns, segment)
    while waiting:
        some = waiting.pop(0)
        held.append([])
        size = _bytes(held)
        try:
            for rows, table in segment.read(some, candidates.further, wanted):
                held[-1].append(thinned(_Piece(rows, table)))
                size += held[-1][-1].table.nbytes
                while size > most_bytes:
                    share *= 0.7
                    for pieces in held:
                        for place, piece in enumerate(pieces):
                            pieces[place] = thinned(piece)
                    size = _bytes(held)
        except (InputError, pa.ArrowException) as error:
            # A column that the job itself does not need stops nothing. Halving the set finds which it is.
            held.pop()
            if len(some) > 1:
                waiting += [some[: len(some) // 2], some[len(some) // 2 :]]
            else:
                unreadable[some[0].name] = str(error)
    tables = [pa.concat_tables(piece.table for piece in pieces) for pieces in held]
    return Sample(
        rows=np.flatnonzero(wanted & (tickets < share)),
        columns={name: table[name] for table in tables for name in table.column_names},
        is_whole=share == 1,
        unreadable=unreadable,
    )


def _sets_of(columns: Sequence[Candidate], segment: Segment) -> list[Sequence[Candidate]]:
    """The columns that are read together."""
    are_small = all(part.split.file.size <= _SMALL_FILE_BYTES for part in segment.parts)
    step = max(len(columns), 1) if are_small else _COLUMNS_AT_ONCE
    return [columns[first : first + step] for first in range(0, len(columns), step)]


def _bytes(held: list[list[_Piece]]) -> int:
    return sum(piece.table.nbytes for pieces in held for piece in pieces)
