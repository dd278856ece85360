"""A series: the partitions that one job writes on its successive dates."""

import re
from collections.abc import Mapping
from datetime import date

from qband_dist.job import templates

DAYS_BACK = 40  # between two outputs whose path moves with the date: enough for a monthly job
_DATE_PARTS = {"year": "%Y", "month": "%m", "day": "%d"}


def series_of(partition: Mapping[str, str], day: date) -> dict[str, str]:
    """The keys of a partition that do not move with the date, whether it is `{date}` or already filled in."""
    return {key: value for key, value in partition.items() if not _moves(key, value, day)}


def _moves(key: str, value: str, day: date) -> bool:
    if templates.has_date(value) or re.fullmatch(rf"{day.year:04}[-/_.]?{day:%m}([-/_.]?{day:%d})?", value):
        return True
    part = _DATE_PARTS.get(key.lower())
    return part is not None and value.lstrip("0") == day.strftime(part).lstrip("0")


def dated_path(path: str, day: date) -> str | None:
    """An output path as a template, if it moves with the date; also where a scheduler has filled that in."""
    template = path.replace(day.isoformat(), "{date}").replace(f"{day:%Y%m%d}", "{date:%Y%m%d}")
    return template if templates.has_date(template) else None
