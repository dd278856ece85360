"""A first look at data that has no job yet: its columns, and a sample of its rows."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from qband_dist.arrow_types import kind, plain, single_chunk, working
from qband_dist.errors import InputError
from qband_dist.sources import partitions
from qband_dist.sources.base import Split
from qband_dist.sources.casts import read_as
from qband_dist.sources.columns import Columns
from qband_dist.sources.derived.sql import Steps
from qband_dist.sources.filters import EVERYTHING
from qband_dist.sources.footers import read_footers
from qband_dist.sources.listing import list_files, sources_at
from qband_dist.sources.nested import leaves_of, quoted
from qband_dist.sources.roots import Root

Item = TypeVar("Item")

_MOST_FILES, _MOST_ROW_GROUPS, _KEYS_OF_A_MAP = 200, 64, 20
_VALUES_READ, _VALUES_KEPT, _MOST_ROWS = 50_000_000, 5_000_000, 200_000
_BATCH_ROWS = 1 << 16


class SampledColumn(NamedTuple):
    steps: Steps  # of its path. A name may hold dots itself
    values: pa.Array
    is_key: bool  # of a partition
    spells_time: bool  # whether it is a key in folder names that serves as a window's time as it is


class Preview(NamedTuple):
    types: dict[str, pa.DataType]  # of partition keys, columns, and paths into structs and maps
    sample: dict[str, SampledColumn]  # those that hold single values, of one type in all files
    rows: int  # of the whole input, estimated where it has many files


def preview(root: Root) -> Preview:
    """The sample is random within row groups that are spread over the input, the first and the last among them."""
    listing = list_files(sources_at([root], {}, {}), EVERYTHING)
    all_files, listing.files = len(listing.files), _spread(listing.files, _MOST_FILES)
    footers = read_footers(listing.files)
    sizes = [
        (Split(file, (group.number,), footer.shape), group.rows)
        for file, footer in zip(listing.files, footers, strict=True)
        for group in footer.row_groups
    ]
    if not sizes:
        raise InputError(f"{root} has no row. Check its writer.")
    columns, rows = Columns(listing, footers, {}), sum(size for _, size in sizes)
    types = dict(_usable_columns(columns, sizes[-1][0]))
    flat = {steps: type_ for steps, type_ in types.items() if kind(type_) not in ("nested", "null")}

    row_groups = _VALUES_READ // max(len(flat), 1) * len(sizes) // rows
    chosen = _spread(sizes, min(max(row_groups, 2), _MOST_ROW_GROUPS))
    share = min(_VALUES_KEPT // max(len(flat), 1), _MOST_ROWS) / sum(size for _, size in chosen)
    splits = [split for split, _ in chosen]
    try:
        values = _sample(splits, flat, share)
    except InputError:  # an interval of months, which a job that leaves it alone would never read
        values = _sample(
            splits, {steps: own for steps, own in flat.items() if kind(own) != "duration"}, share
        )
    sample = {}
    for steps, own in values.items():
        name = ".".join(steps)
        texts = listing.key_texts.get(name)
        is_folder = texts is not None and not listing.table_versions
        sample[name] = SampledColumn(
            steps, own, texts is not None, is_folder and partitions.spell_times(texts or ())
        )
    named = {".".join(steps): type_ for steps, type_ in types.items()}
    return Preview(named, sample, rows * all_files // len(listing.files))


def _spread(items: Sequence[Item], most: int) -> list[Item]:
    return [
        items[place] for place in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]


def _usable_columns(columns: Columns, split: Split) -> Iterator[tuple[Steps, pa.DataType]]:
    """Those that a job could name, with the commonest keys of each map in this split."""
    for steps in columns.leaves():
        with suppress(InputError):  # the files disagree on it
            type_ = columns.resolve(quoted(steps), "any", "The column").type
            yield steps, type_
            if pa.types.is_map(plain(type_)):
                first = next(split.file.source.read(split, {quoted(steps): type_}, _BATCH_ROWS))
                counts = Counter(single_chunk(first.column(0)).keys.to_pylist())
                for key, _ in counts.most_common(_KEYS_OF_A_MAP):
                    yield from leaves_of([pa.field(str(key), plain(type_).item_type)], above=steps)


def _sample(
    splits: Sequence[Split], types: Mapping[Steps, pa.DataType], share: float
) -> dict[Steps, pa.Array]:
    """A column that some of these rows do not fit is left out."""
    generator, wanted = np.random.default_rng(0), {quoted(steps): type_ for steps, type_ in types.items()}
    pieces: dict[Steps, list[pa.Array]] = {steps: [] for steps in types}
    for split in splits if types else ():
        for rows in split.file.source.read(split, wanted, _BATCH_ROWS):
            kept = rows.filter(generator.random(len(rows)) < share)
            for steps in list(pieces):
                try:
                    pieces[steps].append(single_chunk(read_as(kept[quoted(steps)], types[steps])))
                    pieces[steps][-1].validate(full=True)  # text must be UTF-8
                except pa.ArrowException:
                    del pieces[steps]
    return {
        steps: single_chunk(pa.chunked_array(own, working(types[steps]))) for steps, own in pieces.items()
    }
