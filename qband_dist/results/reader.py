"""The results of some partitions of an output, each of them whole while runs publish."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import Any, TypeVar

import pyarrow as pa

from qband_dist.errors import InputError
from qband_dist.job.problems import validated
from qband_dist.job.sections import OutputSettings
from qband_dist.results.formats import Damaged
from qband_dist.results.output import Output, despite_other_runs
from qband_dist.results.paths import has_keys, partition_id
from qband_dist.results.published import Published
from qband_dist.results.series import first_that_counts
from qband_dist.storage.store import Missing, Store, absolute
from qband_dist.tables.columns import Table

log = logging.getLogger("qband")
T = TypeVar("T")


class Results:
    """The partitions that have all of the given keys."""

    def __init__(self, output: Output, partition: Mapping[str, str]) -> None:
        self.output, self.partition = output, partition
        self._latest: Published | None = None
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
        hour = settings.partition.get("hour", "")
        if len(hour) == 1 and hour.isdigit() and not any(results._by_date()):  # qband writes 7 as 07
            results = cls(results.output, settings.partition | {"hour": f"0{hour}"})
        results._latest = results._find_latest()
        return results

    @property
    def latest(self) -> Published:
        """The result with the latest date."""
        self._latest = self._latest or self._find_latest()
        return self._latest

    def runs(self) -> list[Published]:
        """The result of each partition, in the order of their dates."""
        if not self._runs:
            partitions = [name for name in self.output.numbers() if has_keys(name, self.partition)]
            found = filter(None, self.output.store.each(self._unless_damaged, partitions))
            self._runs = sorted(found, key=_age)
        return self._runs or [self.latest]

    def beside_latest(self) -> list[str]:
        """The other partitions that have the latest result's date."""
        record = self.latest.record
        if record.partition == self.partition:
            return []
        of_its_date = next((names for date, names in self._by_date() if date <= record.date), [])
        others = self.output.store.each(self.output.latest, sorted(set(of_its_date) - {record.id}))
        return [other.id for other in others if other and other.date == record.date]

    def ends_of_series(self) -> list[Published]:
        """The last result of each series, in the order of their dates, and `latest` last."""
        ends = [self.latest]
        if self.latest.record.series.items() <= self.partition.items():
            return ends
        for _, names in self._by_date():
            for name in names:
                is_new = not any(has_keys(name, end.record.series) for end in ends)
                if is_new and (result := self._unless_damaged(name)):
                    ends.append(result)
        return [*sorted(ends[1:], key=_age), self.latest]

    def retrying(self, reading: Callable[[], T]) -> T:
        """Call a function that reads these results; afresh if a run has moved their files since we looked."""

        def read() -> T:
            try:
                return reading()
            except Missing:
                self._latest, self._runs = None, []
                raise

        return despite_other_runs(read)

    def table(self, table: Table) -> pa.Table:
        """A public table of all these partitions."""
        return self.retrying(lambda: pa.concat_tables(run.table(table) for run in self.runs()))

    def _find_latest(self) -> Published:
        found = self.output.current(partition_id(self.partition)) or first_that_counts(self._newest_first())
        if found is None:
            self.output.required_marker()
            raise self._nothing_found()
        return found

    def _newest_first(self) -> Iterator[Published]:
        """Damaged if a record of the latest date is: showing an older day in its place would mislead."""
        look = self.output.current
        for date, names in self._by_date():
            found = (run for run in self.output.store.each(look, names) if run and run.record.date == date)
            for result in sorted(found, key=_age, reverse=True):
                look = self._unless_damaged
                yield result

    def _by_date(self) -> Iterator[tuple[str, list[str]]]:
        """The partitions that the index lists for each date, newest first."""
        hints = (hint for hint in self.output.hints() if has_keys(hint.partition, self.partition))
        for date, of_date in groupby(hints, key=lambda hint: hint.date):
            yield date, sorted({hint.partition for hint in of_date})

    def _unless_damaged(self, partition: str) -> Published | None:
        try:
            return self.output.current(partition)
        except Damaged as error:
            log.warning("%s is left out: %s", partition, error)
            return None

    def _nothing_found(self) -> InputError:
        url, wanted = self.output.store.url, partition_id(self.partition)
        if not self.partition:
            return InputError(f"{url} has no whole result. Run the job for it.")
        others = sorted(self.output.numbers().keys() - {"all", wanted})[-3:]
        hint = f" Other partitions include {', '.join(others)}." if others else ""
        return InputError(f"{url} has no whole result for {wanted}. Run the job for it.{hint}")


def _age(result: Published) -> tuple[str, str]:
    return result.record.date, result.record.finished
