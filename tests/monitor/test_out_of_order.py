"""Periods that run in any order, side by side or again announce a breach once, and hide no outage."""

import random

import pytest

from qband_dist.engine import run
from tests.support.periods import OK, OUTAGE, Log, heard, over

pytestmark = pytest.mark.slow


def log_of(folder, hook, rows, **sections):
    log = Log(folder, hours=1, alert={"webhook": hook.url}, **sections)
    log.extend({"a": each} for each in rows)
    return log


@pytest.mark.parametrize("periods", [1, 6])
@pytest.mark.parametrize(
    "order", [range(7, -1, -1), *(random.Random(seed).sample(range(8), 8) for seed in range(3))], ids=str
)
def test_a_breach_is_announced_once(tmp_path, hook, order, periods):
    log = log_of(tmp_path, hook, [OK, OK, *[OUTAGE] * 4, OK, OK, OK], periods=periods)
    for number in [*order, 8]:
        log.run(number)
    assert heard(hook) == ["new a breach", "resolved a breach"]


def test_two_outages_are_both_announced(tmp_path, hook):
    log = log_of(tmp_path, hook, [OUTAGE, OK, OUTAGE, OK], periods=1)
    for number in (3, 2, 1, 0):
        log.run(number)
    assert heard(hook) == ["new a breach", "resolved a breach"] * 2


def test_periods_that_start_from_the_same_run_announce_it_once(tmp_path, hook, monkeypatch):
    log = log_of(tmp_path, hook, [OK, OUTAGE, OUTAGE, OUTAGE, OK])
    log.run(0)
    compute = run.compute_and_commit

    def after_the_one_before(*arguments, **keywords):
        monkeypatch.undo()
        log.run(1)
        return compute(*arguments, **keywords)

    monkeypatch.setattr(run, "compute_and_commit", after_the_one_before)
    assert log.run(2).checks.alert_state[0] == "new"
    log.run(3)
    assert heard(hook) == ["new a breach"]
    log.run(4)
    assert hook.messages[0]["entries"][0]["since_time"] == "2026-01-01T01:00:00+00:00"


def test_late_rows_that_make_a_period_worse_are_told(tmp_path, hook):
    mild = over(200, 2000)
    log = log_of(tmp_path, hook, [mild], periods=1)
    for rows, told in (
        (mild, ["new a breach"]),
        (over(220, 2100), []),
        (mild + OUTAGE * 40, ["worse a breach"]),
    ):
        log.write(0, {"a": rows})
        log.run(0)
        assert heard(hook) == told


def test_an_older_period_that_was_worse_is_told_once(tmp_path, hook):
    mild = over(200, 2000)
    log = log_of(tmp_path, hook, [mild, OUTAGE, mild, mild], periods=1)
    told = [(log.run(number), heard(hook))[1] for number in (0, 2, 1, 1, 3)]
    assert told == [["new a breach"], [], ["worse a breach"], [], []]


def test_an_outage_that_nobody_heard_of_hides_no_other(tmp_path, hook):
    log = log_of(tmp_path, hook, [OUTAGE, over(200, 2000), OUTAGE], periods=1)
    log.run(0, alert=None)
    told = [(log.run(number), heard(hook))[1] for number in (1, 2)]
    assert told == [["new a breach"], ["worse a breach"]]
