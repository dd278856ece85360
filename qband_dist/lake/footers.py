"""What a Parquet file says of itself: its columns, and the row groups that the filters leave."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from qband_dist.errors import InputError, JobError, RunError
from qband_dist.lake import filters
from qband_dist.lake.listing import DataFile
from qband_dist.lake.store import Missing, Store, in_threads


class Footer(NamedTuple):
    schema: pa.Schema
    legacy_times: frozenset[str]  # INT96 columns, which do not say whether they are instants
    rows: int
    row_groups: tuple[tuple[int, int], ...]  # number and rows of those that may match


@contextmanager
def opened(file: DataFile, options: Mapping[str, Any]) -> Iterator[Any]:
    """An input file, with Arrow's complaints about it turned into ours."""
    try:
        with Store(file.url, options).open(size=file.size) as source:
            yield source
    except Missing:
        raise RunError(
            f"The input file {file.url} vanished during the run, or a worker cannot see it. "
            "Run again once its writer has finished, on storage that all workers share."
        ) from None
    except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        if getattr(error, "errno", None):
            raise RunError(f"Cannot read {file.url}: {error}. Check the storage and run again.") from error
        cause = str(error).splitlines()[0].split("': ")[-1].rstrip(". ")
        raise InputError(
            f"{file.url} is damaged or is not Parquet ({cause}). Write it again, or move it out of the input."
        ) from error


def read_footers(files: Sequence[DataFile], options: Mapping[str, Any]) -> list[Footer]:
    footers = in_threads(lambda file: _footer(file, options), files)
    shared: dict[bytes, pa.Schema] = {}  # so that a million footers hold a few schemas
    return [
        f._replace(schema=shared.setdefault(f.schema.serialize().to_pybytes(), f.schema)) for f in footers
    ]


def _footer(file: DataFile, options: Mapping[str, Any]) -> Footer:
    with opened(file, options) as source:
        if file.filters == filters.EVERYTHING:
            fragment, metadata = None, pq.read_metadata(source)
        else:
            fragment = ds.ParquetFileFormat().make_fragment(source)
            metadata = fragment.metadata
        schema = metadata.schema.to_arrow_schema().remove_metadata()
        columns = map(metadata.schema.column, range(metadata.num_columns))
        legacy = frozenset(column.name for column in columns if column.physical_type == "INT96")
        numbers: Sequence[int] = range(metadata.num_row_groups)
        # Skipping is only a saving: whatever is wrong with a filter is reported once the types are known.
        with suppress(pa.ArrowException, JobError):
            if fragment is not None:
                kept = fragment.subset(filters.for_statistics(file.filters, schema, legacy))
                numbers = [group.id for group in kept.row_groups or ()]
        sizes = [(number, metadata.row_group(number).num_rows) for number in numbers]
        return Footer(schema, legacy, metadata.num_rows, tuple(size for size in sizes if size[1]))
