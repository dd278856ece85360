"""Periods of hours and days, on the clock of a zone."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

import qband_dist as qb
from qband_dist.job.templates import with_date
from qband_dist.period import DAY, HOUR, Schedule
from qband_dist.window import shorter_windows

ZURICH = ZoneInfo("Europe/Zurich")
HOURLY, DAILY = Schedule(HOUR, ZURICH), Schedule(DAY, ZURICH)


def job(window, **sections):
    usual = {"input": {"path": "in", "y": "y"}, "band": {"gammas": 0.5}, "output": {"path": "out"}}
    return qb.Job(**usual | sections, window=window and {"time": "at"} | window)


@pytest.mark.parametrize(
    "zone",
    [
        "Europe/Zurich",
        "America/Havana",
        "America/Santiago",
        "Australia/Lord_Howe",
        "Pacific/Chatham",
        "Antarctica/Troll",
    ],
)
@pytest.mark.parametrize("hours", [1, 2, 24])
def test_periods_leave_no_gap_and_do_not_overlap(zone, hours):
    schedule = Schedule(hours * HOUR, ZoneInfo(zone))
    for months in ("2025-03-01..2025-04-30", "2025-09-01..2025-11-30"):
        periods = schedule.range(months)
        assert all(one.begins < one.ends == other.begins for one, other in pairwise(periods))
        assert sorted(set(map(str, periods))) == list(map(str, periods))


def test_the_clock_changes():
    spring, autumn = DAILY.period("2026-03-29"), DAILY.period("2026-10-25")
    assert [day.ends - day.begins for day in (spring, autumn)] == [23 * HOUR, 25 * HOUR]
    assert [len(HOURLY.range(f"{day}..{day}")) for day in (spring, autumn)] == [23, 24]
    twice = HOURLY.period("2026-10-25T02")
    assert twice.ends - twice.begins == 2 * HOUR


@pytest.mark.parametrize(
    "given",
    [
        *(
            "2026-03-01T14",
            "2026-03-01t14",
            " 2026-03-01 14:00",
            "2026-03-01T13:00:00+00:00",
            "20260301T1400",
        ),
        *(datetime(2026, 3, 1, 14), datetime(2026, 3, 1, 13, tzinfo=UTC)),
    ],
)
def test_spellings_of_an_hour(given):
    assert str(HOURLY.period(given)) == "2026-03-01T14"


@pytest.mark.parametrize("schedule", [HOURLY, DAILY, Schedule(6 * HOUR), Schedule()])
def test_last_is_the_latest_period_that_has_ended(schedule):
    before, last, after = datetime.now(UTC), schedule.period("last"), datetime.now(UTC)
    assert last.ends <= after
    assert before < last.moved(last.length).ends


@pytest.mark.parametrize(
    ("schedule", "given", "message"),
    [
        (Schedule(), "2026-03-01T14", "runs for whole days. Write 2026-03-01"),
        (DAILY, "2026-03-01T00", "runs for whole days"),
        (DAILY, datetime(2026, 3, 1, 14), "runs for whole days"),
        (HOURLY, date(2026, 3, 1), "is a day, and this job has a period every 1h"),
        (HOURLY, "2026-03-01T14:30", "Name the one that holds that time, 2026-03-01T14"),
        (Schedule(6 * HOUR), "2026-03-01T14", "2026-03-01T12"),
        (HOURLY, "2026-03-29T02", "The clocks of Europe/Zurich skip"),
        (HOURLY, "2026-03-01T24:10", "is no date"),
        (DAILY, "2026030114", "is no date"),
        (DAILY, "2026-03-01..2026-03-02", "is a range"),
        (HOURLY, "9999-12-31T23", "edge of the calendar"),
    ],
)
def test_a_date_that_is_no_period_is_refused(schedule, given, message):
    with pytest.raises(qb.JobError, match=message):
        schedule.period(given)


def test_a_range_up_to_today_ends_with_the_last_hour_that_has():
    before = HOURLY.period("last")
    assert before <= HOURLY.range("yesterday..today")[-1] <= HOURLY.period("last")


def test_templates_follow_the_start_of_the_period():
    text = "{date} {date:%H} {date-3h} {date-3h:%H} {date-1d:%d %H} {date:%s}"
    assert with_date(text, HOURLY.period("2026-03-01T01")) == "2026-03-01 01 2026-02-28 22 28 01 1772323200"


def test_shorter_windows_reach_half_of_the_whole():
    assert [shorter_windows(periods) for periods in (1, 2, 5, 6, 168)] == [
        (),
        (1,),
        (1,),
        (1, 3),
        (1, 3, 9, 27, 81),
    ]


def test_each_shorter_window_of_each_check_is_one_more_test():
    checks = [{"name": name, "max": 1} for name in "ab"]
    assert job({"length": timedelta(days=7)}, check=checks).method(10).alpha == pytest.approx(0.05 / 10 / 5)
    assert job({"length": "7d"}).method(10).alpha == 0.05


@pytest.mark.parametrize(
    ("every", "output", "keys"),
    [
        ("1d", {}, ["day"]),
        ("6h", {}, ["day", "hour"]),
        ("1d", {"path": "out/{date}"}, []),
        ("1h", {"path": "out/{date}"}, ["hour"]),
        ("1h", {"path": "out/{date:%Y%m%d%H}"}, []),
        ("1h", {"partition": {"ds": "{date}", "region": "eu"}}, ["ds", "region", "hour"]),
        ("1h", {"partition": {"ts": "{date:%Y-%m-%dT%H}"}}, ["ts"]),
        ("1h", {"partition": {"region": "eu"}}, ["region"]),
    ],
)
def test_each_period_gets_a_place_of_its_own(every, output, keys):
    assert list(job({"every": every}, output={"path": "out"} | output).output.partition) == keys


@pytest.mark.parametrize(
    ("window", "baseline", "message"),
    [
        ({"every": "5h"}, None, "does not divide a day"),
        ({"every": "2d"}, None, "does not divide a day"),
        ({"every": "30m"}, None, "window.every: '30m' is no length of time"),
        ({"length": "36h"}, None, "no whole number of periods"),
        ({"every": "1h", "length": "99w"}, None, "10,000 are the most"),
        ({"zone": "Europe/Zuerich"}, None, "Did you mean 'Europe/Zurich'"),
        ({"zone": "../etc"}, None, "is no time zone"),
        (None, {"before": "7d", "unit": "row"}, r"Add \[window\]"),
        ({"every": "1d"}, {"before": "7d"}, "unit is missing"),
        ({"every": "1d"}, {"before": "7h", "unit": "row"}, "baseline.before = '7h' is no whole number"),
        ({"every": "1d"}, {"before": "7d", "unit": "row", "path": "old"}, "Keep one of the two"),
        ({"every": "1d"}, {"before": "7d", "unit": "row", "filters": ["a", "==", 1]}, "Keep one of the two"),
    ],
)
def test_a_wrong_window_is_refused(window, baseline, message):
    with pytest.raises(qb.JobError, match=message):
        job(window, baseline=baseline)


def test_a_zone_in_another_letter_case():
    assert job({"zone": "europe/zurich"}).window.zone == "Europe/Zurich"
