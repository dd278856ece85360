"""A first look at data that has no job yet: its columns, and some of its rows."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import convert, kind, plain, working
from qband_dist.sources import partitions
from qband_dist.sources.base import Split
from qband_dist.sources.filters import EVERYTHING
from qband_dist.sources.footers import read_footers
from qband_dist.sources.listing import list_files, sources_at
from qband_dist.sources.nested import find_path, named_types
from qband_dist.sources.roots import Root

_ROWS, _FILES, _KEYS_OF_A_MAP = 65536, 20, 20


class Preview(NamedTuple):
    types: dict[str, pa.DataType]  # of partition keys, columns, and paths into structs and maps
    keys: list[str]  # of partitions
    sample: dict[str, pa.Array]  # the first rows of the others that hold single values
    steps: dict[str, list[str]]  # of each path in the sample, where a name may hold dots itself


def preview(root: Root) -> Preview:
    """From the largest of the first files."""
    listing = list_files(sources_at([root], {}, {}), EVERYTHING)
    files = listing.files[:_FILES]
    file, footer = max(zip(files, read_footers(files), strict=True), key=lambda pair: pair[1].shape.rows)
    schema = file.source.schema() or footer.schema
    stored = dict(named_types(schema))
    types = {key: partitions.guess_type(texts) for key, texts in listing.key_texts.items()} | stored

    def first_rows(columns: Mapping[str, pa.DataType]) -> dict[str, pa.Array]:
        rows = None
        if footer.row_groups and columns:
            split = Split(file, (footer.row_groups[0].number,), footer.shape)
            rows = next(file.source.read(split, columns, _ROWS), None)
        return {name: rows[name].chunk(0) if rows else pa.nulls(0, type_) for name, type_ in columns.items()}

    maps = {name: type_ for name, type_ in stored.items() if pa.types.is_map(plain(type_))}
    for name, values in first_rows(maps).items():
        for key, _ in Counter(values.keys.to_pylist()).most_common(_KEYS_OF_A_MAP):
            types |= named_types([pa.field(f"{name}.{key}", maps[name].item_type)])
    flat = {name: type_ for name, type_ in types.items() if kind(type_) not in ("nested", "null")}
    sample = first_rows({name: type_ for name, type_ in flat.items() if name not in listing.key_texts})
    sample = {name: convert(values, working(values.type)) for name, values in sample.items()}
    paths = {name: find_path(name, schema, "input", file.url) for name in sample}
    steps = {name: [step.name for step in path.steps] if path else [name] for name, path in paths.items()}
    return Preview(types, list(listing.key_texts), sample, steps)
