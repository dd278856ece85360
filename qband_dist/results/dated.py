"""Which parts of a job's partition and output path move with its date.

`{date}` says so. Where a scheduler has filled the date in, only a spelling of the run's whole date counts, or its parts
under the keys `year`, `month`, `day` and, in a job of hours, `hour`.
"""

import posixpath
import re
from collections.abc import Mapping

from qband_dist.job.templates import has_date
from qband_dist.period import Period

_WHOLE_DATES = ("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y_%m_%d", "%Y.%m.%d")
_WITH_HOURS = ("T%H", "/%H", "-%H", "_%H", "%H", "/hour=%H")  # what may follow a date in a path
_PARTS = {"year": ("%Y",), "month": ("%m", "%Y-%m", "%Y%m"), "day": ("%d",)}
_TIME = r"([T _-]?\d\d([:.-]?\d\d){0,2}(\.\d+)?(Z|[+-]\d\d:?\d\d)?)?"


def steady_keys(partition: Mapping[str, str], period: Period) -> dict[str, str]:
    """The keys that a job's partitions share on all dates. They name its series."""
    if any(map(has_date, partition.values())):
        return {key: value for key, value in partition.items() if not has_date(value)}
    return {key: value for key, value in partition.items() if not _spells_date(key, value, period)}


def _spells_date(key: str, value: str, period: Period) -> bool:
    whole = (re.escape(period.start.strftime(form)) + _TIME for form in _WHOLE_DATES)
    forms = _PARTS | ({"hour": ("%H",)} if period.schedule.is_hourly else {})
    parts = (period.start.strftime(form).lstrip("0") for form in forms.get(key.lower(), ()))
    return any(re.fullmatch(spelling, value) for spelling in whole) or value.lstrip("0") in parts


def dated_path(path: str, period: Period) -> str | None:
    """The end of an output path from the first folder that moves with the date, as a template; None if none does."""
    template = path if has_date(path) else _as_template(path, period)
    if not has_date(template):
        return None
    folder_start = template.rfind("/", 0, template.index("{date")) + 1
    return posixpath.normpath(template[folder_start:]).replace("{date:%Y-%m-%d}", "{date}")


def _as_template(path: str, period: Period) -> str:
    """A folder such as `year=2026` counts only beside the other parts: by itself it is usually fixed."""
    days = (*_WHOLE_DATES, "year=%Y/month=%m/day=%d")
    hours = [day + hour for day in days for hour in _WITH_HOURS] if period.schedule.is_hourly else []
    for form in (*hours, *days):
        path = re.sub(rf"(?<!\d){re.escape(period.start.strftime(form))}(?!\d)", f"{{date:{form}}}", path)
    return path
