"""The results of some partitions of an output, each of them whole while runs publish."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import pyarrow as pa

from qband_dist.errors import InputError
from qband_dist.job.problems import validated
from qband_dist.job.sections import OutputSettings
from qband_dist.results.output import Output
from qband_dist.results.paths import MARKER, folder_names, partition_id
from qband_dist.results.published import Published
from qband_dist.storage.store import Missing, Store, absolute
from qband_dist.tables.columns import Table

T = TypeVar("T")
_READS = 6  # of files that a run moves or replaces meanwhile


class Results:
    """The partitions that have all of the given keys."""

    def __init__(self, output: Output, partition: Mapping[str, str]) -> None:
        self.output, self.partition = output, partition
        self._runs: list[Published] = []

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        partition: Mapping[str, Any] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Results":
        """From what a user gives; InputError unless there is a result."""
        settings = validated(OutputSettings, {"path": path, "partition": partition or {}})
        store = Store(absolute(settings.path, os.getcwd()), storage_options or {})
        results = cls(Output(store), settings.partition)
        results.runs()
        return results

    def runs(self) -> list[Published]:
        """The result of each partition, in the order of their dates."""
        if not self._runs:
            output, wanted = self.output, set(folder_names(self.partition))
            partitions = [name for name in output.numbers() if wanted <= set(name.split(","))]
            found = filter(None, output.store.each(output.current, partitions))
            self._runs = sorted(found, key=lambda run: (run.record.date, run.record.finished))
        if not self._runs:
            raise self._nothing_found()
        return self._runs

    @property
    def latest(self) -> Published:
        return self.runs()[-1]

    def retrying(self, reading: Callable[[], T]) -> T:
        """Call a function that reads `runs()`; afresh if a run has moved their files since we looked."""
        for _ in range(_READS - 1):
            try:
                return reading()
            except Missing:
                self._runs = []
        return reading()

    def table(self, table: Table) -> pa.Table:
        """A public table of all these partitions."""
        return self.retrying(lambda: pa.concat_tables(run.table(table) for run in self.runs()))

    def _nothing_found(self) -> InputError:
        url, wanted = self.output.store.url, partition_id(self.partition)
        if self.output.store.info(MARKER) is None:
            return InputError(f"{url} is no output of qband. Give the folder that output.path names.")
        if not self.partition:
            return InputError(f"{url} has no whole result. Run the job for it.")
        others = sorted(self.output.numbers().keys() - {"all", wanted})[-3:]
        hint = f" Other partitions include {', '.join(others)}." if others else ""
        return InputError(f"{url} has no whole result for {wanted}. Run the job for it.{hint}")
