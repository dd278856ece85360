"""Finding the group of each row of a user's frame, whose keys may have other types than the stored ones."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Ints
from qband_dist.arrow_types import NUMBERS, convert, kind, single_chunk, working
from qband_dist.errors import InputError
from qband_dist.tables.text import python_values

_ALIKE = ({*NUMBERS}, {"date", "timestamp"})  # kinds whose values can be equal


class KeyIndex:
    """Distinct groups, prepared for looking up many rows. A NaN key is the null key, as in a job's input."""

    def __init__(self, keys: Sequence[pa.Array], n_groups: int) -> None:
        self._values = [pc.unique(key) for key in keys]
        # Key by key, the combinations so far are numbered afresh, so that the numbers stay small.
        self._combinations: list[pa.Array] = []
        number = np.zeros(n_groups, np.int64)
        for key, values in zip(keys, self._values, strict=True):
            combined = pa.array(number * len(values) + _places(key, values))
            self._combinations.append(pc.unique(combined))
            number = _places(combined, self._combinations[-1])
        self._n_groups = n_groups

    def groups_of(self, columns: Sequence[Any], names: Sequence[str], n_rows: int) -> Ints:
        """Each row's place among the groups; −1 if it is in none. `names` are the columns', for errors."""
        number = np.full(n_rows, 0 if self._n_groups else -1)
        for place, (column, name) in enumerate(zip(columns, names, strict=True)):
            values = self._values[place]
            code = _codes(column, values, name)
            if place:
                combined = np.where((number < 0) | (code < 0), -1, number * len(values) + code)
                code = _places(pa.array(combined), self._combinations[place])
            number = code
        return number  # `unique` keeps the order, so the last numbering is that of the groups


def _places(values: Any, among: pa.Array) -> Ints:
    return np.asarray(pc.index_in(values, among).fill_null(-1), np.int64)


def _codes(column: Any, values: pa.Array, name: str) -> Ints:
    """The place of each row's key among the stored values; −1 if it is none of them."""
    if pa.types.is_dictionary(column.type):
        encoded = single_chunk(column)
    else:
        encoded = single_chunk(pc.dictionary_encode(convert(column, working(column.type))))
    distinct = convert(encoded.dictionary, working(encoded.dictionary.type))
    with_null = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
    return _places_by_value(with_null, values, name)[
        encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    ]


def _places_by_value(theirs: pa.Array, ours: pa.Array, name: str) -> Ints:
    if theirs.type == ours.type and kind(ours.type) != "float":
        return _places(theirs, ours)
    their_values, our_values = (list(map(_as_key, python_values(each))) for each in (theirs, ours))
    kinds = {kind(theirs.type), kind(ours.type)}
    both_have_values = all(any(value is not None for value in each) for each in (their_values, our_values))
    if both_have_values and len(kinds) > 1 and not any(kinds <= alike for alike in _ALIKE):
        raise InputError(
            f"{name!r} holds {kind(theirs.type)} in the frame, and {kind(ours.type)} in the result, "
            "so no row would find its segment. Convert it first."
        )
    places = {value: place for place, value in enumerate(our_values)}  # Python compares numbers exactly
    return np.array([places.get(value, -1) for value in their_values], np.int64)


def _as_key(value: Any) -> Any:
    if type(value) is date:
        return datetime(value.year, value.month, value.day)
    return None if value != value else value
