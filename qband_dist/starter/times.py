"""Choosing the window's time and length, and a block."""

import math
from datetime import UTC, date, datetime, timedelta

import numpy as np

from qband_dist.errors import InputError
from qband_dist.starter.choices import Choices, Setting
from qband_dist.starter.columns import Column, Reading
from qband_dist.window import MOST_WINDOW_PERIODS

_DAY = 86400  # seconds
_USUAL_DAYS = {
    "minute": 7,
    "hour": 14,
    "day": 182,
}  # of a window, by its blocks: p95 takes well over a hundred
_FEWEST_BLOCKS = 150
_OF_A_PERSON = {"birth", "birthday", "dob", "signup", "registered", "expires", "expiry"}
_USERS = {"user", "session", "visitor", "device", "client"}


def choose_window(choices: Choices, wanted: str | None) -> date | None:
    """Returns the last day of the sample; None if the job gets no window."""
    found = _times(choices, wanted)
    if not found:
        _suggest_block(choices)
        return None
    # The first time of day is usually the request's start. A date in folder names spares a run the other folders.
    column = next((each for each in found if not _is_whole_days(found[each])), next(iter(found)))
    choices.taken |= {each.name for each in found}
    reading = found[column]
    # A stray 1970 or 9999 must not decide the window.
    start, end = np.quantile(reading.values[np.isfinite(reading.values)], [0.001, 0.999], method="nearest")
    unit = "day" if _is_whole_days(reading) else "hour" if end - start >= _FEWEST_BLOCKS * 3600 else "minute"
    is_stored = unit == "day" and (column.sampled.spells_time or not reading.is_derived)
    block = column.name if is_stored else choices.derive(unit, f"date_trunc('{unit}', {reading.sql})")
    why = f"rows of one {unit} may be alike, so only whole {unit}s count as independent"
    choices.settings["input.block"] = Setting(block, why)

    latest = np.nanmax(reading.values[reading.values <= end + 30 * _DAY])
    first, last = (
        date(1970, 1, 1) + timedelta(seconds=float(np.clip(each, 0, 2**33))) for each in (start, latest)
    )
    if (length := _length(unit, first=first, last=last, today=datetime.now(UTC).date())) is None:
        choices.settings["input.window"] = Setting(None, f"none that ends today can reach rows of {last}")
        return None
    choices.settings["window.length"] = length
    folders = (each for each in found if each.sampled.spells_time and _agree(found[each], reading))
    if folder := next(folders, None):
        why = "it is in the folder names, so a run lists only its own"
        choices.settings["window.time"] = Setting(folder.name, why)
    else:
        name = choices.derive("time", reading.sql) if reading.is_derived else column.name
        why = "as --time says" if wanted else f"{column.name} is the first column of times"
        choices.settings["window.time"] = Setting(name, why)
    return last


def _agree(folder: Reading, rows: Reading) -> bool:
    """A folder may also be of a month, or of the day on which its rows were loaded."""
    return bool(np.mean(np.abs(folder.values - rows.values) < 1.5 * _DAY) > 0.95)


def _times(choices: Choices, wanted: str | None) -> dict[Column, Reading]:
    if wanted == "":
        return {}
    if wanted is not None:
        column = choices.named(wanted, "--time")
        reading = column.as_times(numbers_too=True)
        if reading is None or not np.isfinite(reading.values).any():
            raise InputError(
                f"--time = {column.name!r} holds no times that qband recognises. Name another column; "
                "or leave it out, and derive the time in the job with strptime."
            )
        return {column: reading}
    return {
        column: column.times
        for column in choices.free()
        if column.times
        and np.isfinite(column.times.values).mean() > 0.5
        and not column.is_about(_OF_A_PERSON)
    }


def _is_whole_days(times: Reading) -> bool:
    """Midnights in a zone are a whole number of hours apart, and one time of day in each season."""
    of_the_day = np.unique(times.values[np.isfinite(times.values)] % _DAY)
    return len(of_the_day) <= 2 and not (of_the_day % 900).any()


def _length(unit: str, *, first: date, last: date, today: date) -> Setting | None:
    """A run is for today by default, so the window of an old export has to reach back to it."""
    usual = _USUAL_DAYS[unit]
    weeks = math.ceil((today - first).days / 7) + 52
    if first <= today and (today - last).days < 3:
        return Setting(f"{usual}d", f"that is enough {unit}s for p95")
    if first > today or 7 * weeks > MOST_WINDOW_PERIODS:
        return None
    why = f'the rows end on {last}, and this reaches them from today. For a lake that grows, write "{usual}d"'
    return Setting(f"{weeks}w", why)


def _suggest_block(choices: Choices) -> None:
    user = next(
        (each.name for each in choices.free() if each.is_about(_USERS) and len(each.words) <= 2), None
    )
    why = (
        f"If rows of one {user} are alike, name it"
        if user
        else "If some rows are alike, name what they share"
    )
    choices.settings["input.block"] = Setting(None, f"no time was found. {why}")
