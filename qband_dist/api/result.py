"""Reading what runs have published."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.api.single import Band, from_rows
from qband_dist.errors import InputError, JobError, suggest
from qband_dist.job.problems import validated
from qband_dist.job.sections import BandSettings
from qband_dist.job.sections import Output as OutputSettings
from qband_dist.lake.output import MARKER, Output, Published
from qband_dist.lake.partitions import folder_names
from qband_dist.lake.records import Record, partition_id
from qband_dist.lake.store import Missing, Store, absolute
from qband_dist.roles import find_column
from qband_dist.tables.frames import to_pandas
from qband_dist.tables.keys import bucket_of
from qband_dist.tables.schema import Layout
from qband_dist.values import convert, exact_array, working

T = TypeVar("T")


def read(
    path: str | os.PathLike[str],
    partition: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> "Result":
    """The results in an output folder: of all partitions, or of those with the given keys.

    Each partition is one whole result, even while a run publishes or after one has died.
    """
    settings = validated(OutputSettings, {"path": path, "partition": partition or {}})
    result = Result(
        Output(Store(absolute(settings.path, os.getcwd()), storage_options or {})), settings.partition
    )
    result._results()
    return result


class Result:
    """The tables of an output, as pandas frames that are read when asked for."""

    def __init__(
        self, output: Output, partition: Mapping[str, str], summary: dict[str, Any] | None = None
    ) -> None:
        self._output, self._partition, self._summary = output, partition, summary
        self._published: list[Published] = []
        self._frames: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        return f"Result({self.path!r}{f', partition={self._partition}' if self._partition else ''})"

    @property
    def path(self) -> str:
        return self._output.store.url

    @property
    def bands(self) -> pd.DataFrame:
        return self._frame("bands")

    @property
    def groups(self) -> pd.DataFrame:
        return self._frame("groups")

    @property
    def checks(self) -> pd.DataFrame:
        """Without rows if the job has no check."""
        return self._frame("checks")

    @property
    def changes(self) -> pd.DataFrame:
        """Without rows if the job has no baseline."""
        return self._frame("changes")

    @property
    def summary(self) -> dict[str, Any]:
        """What `qband run --json` prints, for the run with the latest date."""
        return self._summary or self._record.summary

    def band(
        self, gamma: float | str | None = None, group: Mapping[str, Any] | None = None, **keys: Any
    ) -> Band:
        """One band, from the latest run unless partition keys are among the keys.

        Keys can also be given as a dict, `group`, whatever their names. `gamma` may be left out if there is one.
        """
        if isinstance(group, Mapping):
            keys = {**group, **keys}
        elif group is not None or "group" in self._layout.keys.names:
            keys = {"group": group, **keys}
        partition = {name: keys.pop(name) for name in self._record.partition if name in keys}
        source = (
            read(self.path, {**self._partition, **partition}, self._output.store.options)
            if partition
            else self
        )
        return source._retrying(lambda: _band(source._results()[-1], gamma, keys))

    @property
    def _record(self) -> Record:
        return self._results()[-1].record

    @property
    def _layout(self) -> Layout:
        return Layout.from_json(self._record.layout)

    def _results(self) -> list[Published]:
        """In the order of their dates."""
        if not self._published:
            output, wanted = self._output, set(folder_names(self._partition))
            partitions = [name for name in output.numbers() if wanted <= set(name.split(","))]
            found = filter(None, output.store.each(output.current, partitions))
            self._published = sorted(found, key=lambda result: (result.record.date, result.record.finished))
        if not self._published:
            if self._output.store.info(MARKER) is None:
                raise InputError(
                    f"{self.path} is no output of qband. Give the folder that output.path names."
                )
            where = f" for {partition_id(self._partition)}" if self._partition else ""
            others = sorted(self._output.numbers().keys() - {"all", partition_id(self._partition)})[-3:]
            hint = f" Other partitions include {', '.join(others)}." if others and self._partition else ""
            raise InputError(f"{self.path} has no whole result{where}. Run the job for it.{hint}")
        return self._published

    def _retrying(self, reading: Callable[[], T]) -> T:
        for _ in range(5):
            try:
                return reading()
            except Missing:  # a run has moved or replaced the files since we looked
                self._published, self._frames = [], {}
        return reading()

    def _frame(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            table = self._retrying(lambda: self._table(name))
            order = [*self._record.partition, *self._layout.keys.names, "gamma"]
            self._frames[name] = to_pandas(table, order)
        return self._frames[name]

    def _table(self, name: str) -> pa.Table:
        parts, empty = [], self._layout.schemas[name].empty_table()
        for result in self._results():
            table = pa.concat_tables([empty, *result.excerpt().read(name)])
            for key, value in result.record.partition.items():
                table = table.append_column(key, pa.repeat(value, len(table)))
            parts.append(table)
        return pa.concat_tables(parts)


def _band(result: Published, gamma: float | str | None, keys: Mapping[str, Any]) -> Band:
    layout, gammas = Layout.from_json(result.record.layout), result.record.settings["band"]["gammas"]
    level = (
        gammas[0]
        if gamma is None and len(gammas) == 1
        else gamma and validated(BandSettings, {"gammas": gamma}).gammas[0]
    )
    if level not in gammas:
        raise JobError(f"There is no band for gamma = {gamma!r}. Choose from: {', '.join(map(str, gammas))}.")
    values = _key_values(layout, keys)
    bucket = int(bucket_of(layout.hashes(values, 1), result.record.buckets)[0])
    excerpt = result.excerpt(bucket, result.record.buckets)

    def rows(name: str) -> pa.Table:
        parts = [layout.schemas[name].empty_table()]
        for table in excerpt.read(name):
            table = table.filter(pc.field("gamma") == level)
            for column, value in zip(layout.keys.names, values, strict=True):
                table = table.filter(pc.is_in(convert(table[column], value.type), value))
            parts.append(table)
        return pa.concat_tables(parts)

    described, points = rows("groups"), rows("bands")
    if not len(described):
        raise JobError(f"{result.store.url} has no group {dict(keys)}. `qband show` lists the groups.")
    lower, upper, estimate = (np.array(points[name]) for name in ("lower", "upper", "estimate"))
    return from_rows(points["x"], lower, upper, estimate, described)


def _key_values(layout: Layout, keys: Mapping[str, Any]) -> list[pa.Array]:
    places = layout.key_places
    values: dict[int, pa.Array] = {}
    for given, value in keys.items():
        if (name := find_column(given, places, "The key", "the result")) is None:
            raise JobError(
                f"{given!r} is no key of this result. {suggest(given, layout.keys.names) if places else 'It has none.'}"
            )
        value = None if pd.isna(value) else getattr(value, "item", lambda value=value: value)()
        values[places[name]] = exact_array([value], working(layout.keys.types[places[name]]), name)
    if lacking := [name for place, name in enumerate(layout.keys.names) if place not in values]:
        raise JobError(f"A band needs a value for each key. Add one for: {', '.join(lacking)}.")
    return [values[place] for place in range(len(layout.by))]
