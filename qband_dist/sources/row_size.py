"""How large a staged row is. A footer does not show the length of encoded text, so some of it is read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import kind
from qband_dist.sources.base import DataFile, Split
from qband_dist.sources.footers import Footer, RowGroup
from qband_dist.sources.read import Reader

_OFFSET_BYTES, _SHORT_TEXT_BYTES = 8, 32  # with its offset, no text counts as less than the latter
_BATCH_ROWS = 1 << 13
_MOST_ROWS, _MOST_BYTES = 1 << 20, 1 << 28  # that are read of one row group
_SMALL_TASK_ROWS = 1 << 16  # fewer rows than this share their task with others


class RowSize(NamedTuple):
    bytes: float
    always_null: list[str]  # text columns that had no value in any row that was read


class _Candidate(NamedTuple):
    file: DataFile
    footer: Footer
    group: RowGroup


@dataclass
class _Sample:
    rows: int = 0
    text_bytes: int = 0
    with_values: set[str] = field(default_factory=set)


def row_size(reader: Reader, files: Sequence[DataFile], footers: Sequence[Footer]) -> RowSize:
    """The mean size of a row in the heaviest of the row groups that are sampled."""
    types = reader.empty().schema.types
    fixed = sum(max(type_.bit_width // 8, 1) for type_ in types if not _is_text(type_))
    texts = [name for name in reader.roles.labels if _is_text(reader.types[name])]
    candidates = _telling(files, footers) if texts else []
    samples = [_sample(reader, candidate, texts) for candidate in candidates]

    means = [sum(sample.text_bytes for sample in samples) / max(sum(sample.rows for sample in samples), 1)]
    for sample, candidate in zip(samples, candidates, strict=True):
        share_of_task = min(candidate.group.rows / _SMALL_TASK_ROWS, 1)
        means.append(sample.text_bytes / max(sample.rows, 1) * share_of_task)
    text_bytes = max(max(means) + _OFFSET_BYTES * len(texts), _SHORT_TEXT_BYTES * len(texts))
    always_null = [name for name in texts if not any(name in sample.with_values for sample in samples)]
    return RowSize(fixed + round(text_bytes), always_null if any(sample.rows for sample in samples) else [])


def _is_text(type_: pa.DataType) -> bool:
    return kind(type_) in ("text", "bytes")


def _telling(files: Sequence[DataFile], footers: Sequence[Footer]) -> list[_Candidate]:
    """The first, middle and last row groups, and those in which long text would show."""
    candidates = [
        _Candidate(file, footer, group)
        for file, footer in zip(files, footers, strict=True)
        for group in footer.row_groups
    ]
    if not candidates:
        return []
    places = range(len(candidates))
    chosen = {0, len(candidates) // 2, len(candidates) - 1}
    chosen.add(max(places, key=lambda place: candidates[place].group.text_bytes))
    chosen.add(max(places, key=lambda place: _encoded_row_bytes(candidates[place].group)))
    chosen.add(
        max(places, key=lambda place: sum(len(str(key)) for key in candidates[place].file.keys.values()))
    )
    return [candidates[place] for place in sorted(chosen)]


def _encoded_row_bytes(group: RowGroup) -> float:
    return group.text_bytes / max(group.rows, 1000)  # in a tiny row group, headers would decide


def _sample(reader: Reader, candidate: _Candidate, texts: Sequence[str]) -> _Sample:
    split, sample = Split(candidate.file, (candidate.group.number,), candidate.footer.shape), _Sample()
    for columns in reader.columns(split, list(dict.fromkeys(texts)), _BATCH_ROWS):
        sample.rows += len(columns[texts[0]])
        for name in texts:
            values = columns[name]
            if values.null_count < len(values):
                sample.with_values.add(name)
                sample.text_bytes += pc.sum(pc.binary_length(values)).as_py()
        if sample.rows >= _MOST_ROWS or sample.text_bytes >= _MOST_BYTES:
            break
    return sample
