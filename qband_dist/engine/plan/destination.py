"""Where a job writes on one day, and where its earlier days are."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from qband_dist.job import templates
from qband_dist.job.job import Job
from qband_dist.period import Period
from qband_dist.results.output import Output
from qband_dist.results.paths import MARKER, partition_id
from qband_dist.results.published import Published
from qband_dist.results.series import DAYS_BACK, dated_path, series_of
from qband_dist.storage.store import Store, absolute


@dataclass(frozen=True)
class Destination:
    template: Job  # whose dates are not filled in
    period: Period

    @cached_property
    def output(self) -> Output:
        return self._output_at(templates.with_date(self.template.output.path, self.period))

    @property
    def partition(self) -> str:
        return partition_id(self.template.on(self.period).output.partition)

    @property
    def series(self) -> dict[str, str]:
        return series_of(self.template.output.partition, self.period.day)

    @cached_property
    def earlier_outputs(self) -> list[Output]:
        """Where output.path moves with the date, the outputs of the last days: newest first."""
        if (path := dated_path(self.template.output.path, self.period.day)) is None:
            return []
        days_back = range(1, min(DAYS_BACK, (self.period.day - date.min).days) + 1)
        paths = dict.fromkeys(
            templates.with_date(path, self.period.moved(-timedelta(days))) for days in days_back
        )
        outputs = [output for output in map(self._output_at, paths) if output != self.output]
        marked = self.output.store.each(lambda output: output.store.info(MARKER), outputs)
        return [output for output, marker in zip(outputs, marked, strict=True) if marker]

    def previous_run(self) -> Published | None:
        """The published run of this series with the latest earlier date."""
        before = str(self.period)
        found = self.output.newest(self.series, before)
        for output in () if found else self.earlier_outputs:
            if found := output.newest(self.series, before):
                break
        return found

    def _output_at(self, path: str) -> Output:
        job = self.template
        return Output(Store(absolute(path, job.folder_of("output")), job.output.storage_options))
