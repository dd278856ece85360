"""Where a job writes in one period, and where its other periods are."""

from qband_dist.job.job import Job
from qband_dist.job.templates import with_date
from qband_dist.period import Period
from qband_dist.results.dated import dated_path, steady_keys
from qband_dist.results.output import Output
from qband_dist.results.series import Series
from qband_dist.storage.store import Store, absolute


def series_of(template: Job, period: Period) -> Series:
    """`template` is the job before its dates are filled in."""
    settings = template.output
    url = absolute(with_date(settings.path, period), template.folder_of("output"))
    return Series(
        output=Output(Store(url, settings.storage_options)),
        period=period,
        keys=steady_keys(settings.partition, period),
        dated_path=dated_path(settings.path, period),
    )
