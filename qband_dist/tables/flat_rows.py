"""The rows of a batch in no order, each with its group: what a batch is sorted from, and can be sorted from again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.tables import axis

Labels = NDArray[np.int32]  # of blocks or units: the ranks of their values within a batch


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatRows:
    group: Ints
    x: pa.Array  # null where a row has none
    y: Floats  # NaN where a row has none, whatever `missing_y` is
    block: Labels | None
    carried: Mapping[str, NDArray[Any]]  # the roles that play no part in a band, such as the unit
    thinned: Flags  # whether `max_block_rows` left the row out

    def __len__(self) -> int:
        return len(self.group)

    @property
    def unit(self) -> Labels | None:
        return self.carried.get("unit")

    @cached_property
    def has_x(self) -> Flags:
        return np.asarray(self.x.is_valid().to_numpy(zero_copy_only=False))

    @cached_property
    def has_y(self) -> Flags:
        return ~np.isnan(self.y)

    @cached_property
    def known_x(self) -> NDArray[Any]:
        """The x of the rows that have one, as `axis.to_numbers` gives them."""
        return axis.to_numbers(self.x.drop_null())

    def within(self, x_from: NDArray[Any], x_to: NDArray[Any]) -> Flags:
        """Which rows have an x in the stretch of their group."""
        group, inside = self.group[self.has_x], self.has_x.copy()
        inside[self.has_x] = (self.known_x >= x_from[group]) & (self.known_x <= x_to[group])
        return inside

    def take(self, rows: Ints) -> "FlatRows":
        return FlatRows(
            group=self.group[rows],
            x=self.x.take(rows),
            y=self.y[rows],
            block=None if self.block is None else self.block[rows],
            carried={role: values[rows] for role, values in self.carried.items()},
            thinned=self.thinned[rows],
        )

    def filter(self, wanted: Flags) -> "FlatRows":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    @classmethod
    def concat(cls, parts: Sequence["FlatRows"]) -> "FlatRows":
        def joined(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return cls(
            group=joined("group"),
            x=pa.concat_arrays([part.x for part in parts]),
            y=joined("y"),
            block=joined("block"),
            carried={
                role: np.concatenate([part.carried[role] for part in parts]) for role in parts[0].carried
            },
            thinned=joined("thinned"),
        )
