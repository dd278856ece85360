"""`no-data` alerts for a segment that is expected, and for no other."""

import pytest

from tests.support.nights import state
from tests.support.periods import OK, OUTAGE, Log, heard

pytestmark = pytest.mark.slow

FEW = [10.0] * 19


def watching(folder, hook, **sections):
    return Log(folder, alert={"webhook": hook.url, "on": ["no-data", "breach", "up"]}, **sections)


def test_in_a_window_a_segment_is_expected_if_it_was_busy_and_never_empty(tmp_path, hook):
    log = watching(tmp_path, hook)
    for number in range(4):  # the window reaches back to before the first of these
        segments = {"steady": OK, "busy": OK, "quiet": FEW, "lately": OK if number > 1 else FEW}
        log.write(
            number, segments | {"once": OK if number == 3 else FEW} | ({} if number == 1 else {"gaps": OK})
        )
    result = log.next({"steady": OK})
    assert (heard(hook), result.summary["exit_status"]) == (["new busy no-data", "new lately no-data"], 3)
    assert (state(result, key="busy"), state(result, key="quiet")) == ("no-data new", "undecided -")
    assert (state(log.next({"steady": OK}), key="busy"), heard(hook)) == ("no-data ongoing", [])
    log.next({"steady": OK, "busy": [10.0]})
    assert heard(hook) == ["resolved busy no-data"]


def test_rows_that_stop_within_a_period_are_missed_in_the_next(tmp_path, hook):
    log = watching(tmp_path, hook)
    log.extend({"steady": OK, "a": rows} for rows in (OK, OK, OK[:3]))
    log.next({"steady": OK})
    assert heard(hook) == ["new a no-data"]


def test_without_one_it_is_expected_after_two_busy_runs_or_the_only_one(tmp_path, hook):
    log = watching(tmp_path, hook, periods=1)
    log.next({"steady": OK, "first": OK, "twice": OK, "quiet": FEW, "once": FEW})
    log.next({"steady": OK, "twice": OK, "once": OK, "newcomer": OK})
    assert heard(hook) == ["new first no-data"]
    result = log.next({"steady": OK})
    assert (heard(hook), state(result, key="once")) == (["new twice no-data"], "no-data -")


def test_segments_that_are_not_expected_give_no_exit_status(tmp_path, hook):
    log = watching(tmp_path, hook, periods=1)
    log.next({"steady": OK, "quiet": FEW})
    assert log.next({"steady": OK}).summary["exit_status"] == 0


def test_an_empty_period_resolves_no_breach(tmp_path, hook):
    log = watching(tmp_path, hook, periods=3)
    for rows in (OK + OUTAGE[:20], OK[:20] + OUTAGE[:2], OK[:40]):
        log.write(log.count, {"steady": OK, "a": rows})
    log.run(1)
    assert (state(log.next({"steady": OK})), heard(hook)) == (
        "no-data new",
        ["new a breach", "new a no-data"],
    )


def test_nor_does_it_while_older_periods_prove_the_breach(tmp_path, hook):
    log = watching(tmp_path, hook)
    log.extend({"steady": OK, "a": rows} for rows in (OUTAGE, OK, OK))
    log.run(0)
    assert (state(log.next({"steady": OK})), heard(hook)) == ("breach new", ["new a breach", "new a no-data"])


def test_an_outage_of_many_hours_stays_open(tmp_path, hook):
    log = watching(tmp_path, hook, hours=1, periods=1)
    log.next({"steady": OK, "a": OK, "quiet": FEW})
    for _ in range(9):
        result = log.next({"steady": OK})
    assert (heard(hook), result.checks.g.tolist()) == (["new a no-data"], ["a", "steady"])


@pytest.mark.parametrize(
    ("periods", "baseline"), [(1, {}), (7, {}), (1, {"before": "2d", "unit": "row"})], ids=str
)
def test_a_job_without_a_check_keeps_the_alert_until_the_rows_are_back(tmp_path, hook, periods, baseline):
    log = watching(tmp_path, hook, periods=periods, check=[], baseline=baseline)
    both, one = {"steady": OK, "a": OK}, {"steady": OK}
    told = [(log.next(segments), heard(hook))[1] for segments in (both, both, one, one, one, one, both)]
    assert told == [[], [], ["new a no-data"], [], [], [], ["resolved a no-data"]]


def test_a_long_baseline_expects_no_segment_that_is_seldom_there(tmp_path, hook):
    log = watching(tmp_path, hook, hours=1, periods=1, baseline={"before": "6h", "unit": "row"})
    log.extend([{"steady": OK, "busy": OK, "seldom": OK[:5]}] * 6)
    log.next({"steady": OK})
    assert heard(hook) == ["new busy no-data"]
