"""Alerts that come soon, close by themselves, and hide no outage."""

from collections import Counter
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

import qband_dist as qb
from tests.support.life_oracle import Segment
from tests.support.nights import state
from tests.support.periods import OK, OUTAGE, Log, heard, over

pytestmark = pytest.mark.slow


def random_periods(rng, count):
    """The y of one segment in each period: healthy, but for a few incidents of any kind and length."""
    size, slow, lost = np.exp(rng.uniform(np.log(2), np.log(300))), np.ones(count), np.zeros(count)
    for _ in range(4):
        incident = slice(first := rng.integers(count), first + rng.choice([1, 1, 2, 8]))
        if rng.random() < 0.3:
            lost[incident] = rng.choice([0.1, 0.3, 0.8])
        else:
            slow[incident] = rng.choice([1.3, 2, 10, 100])
    for factor, share in zip(slow, lost, strict=True):
        y = factor * 40 * rng.lognormal(0, 0.5, 1 + rng.poisson(size))
        yield [y[0], *np.where(rng.random(len(y) - 1) < share, np.nan, y[1:])]


@pytest.mark.parametrize(("hours", "length"), [(24, 7), (1, 18), (24, None)])
def test_states_equal_the_oracle(tmp_path, hours, length):
    rng, keys, count = np.random.default_rng(hours), [f"s{number:03}" for number in range(60)], 24
    log = Log(
        tmp_path, hours=hours, periods=length or 1, check={"name": "slo", "max": 100, "scope": "overall"}
    )
    if length is None:
        filters = [["at", ">=", "{date}"], ["at", "<", "{date+1d}"]]
        log.job |= {"window": None, "input": log.job["input"] | {"filters": filters}}
    rows = {key: random_periods(rng, count) for key in keys}
    oracles, seen = {key: Segment(length=length or 1, gamma=0.95, limit=100) for key in keys}, Counter()
    for _ in range(count):
        period = {key: next(rows[key]) for key in keys}
        result = log.next(period)
        began = pd.Timestamp(result.summary["date"], tz="UTC")
        for row in result.checks.fillna({"alert_state": "-"}).itertuples():
            oracle = oracles[row.g]
            window = oracle.run(period[row.g], result.summary["alpha"])
            words = {oracle.breach.heard, oracle.missing.heard} - {None}
            is_open = bool(oracle.breach.told or oracle.missing.told)
            expected = (
                "new" if words & {"new", "worse"} else "ongoing" if is_open else "resolved" if words else "-"
            )
            assert (row.verdict, row.alert_state, row.alert_open) == (oracle.verdict, expected, is_open), row
            assert row.window_periods == window if length else pd.isna(row.window_periods)
            assert row.excess == pytest.approx(oracle.excess or np.nan, nan_ok=True)
            if len(words & {"new", "worse"}) == 1:
                assert (row.since_time == began) == ("new" in words)
            seen.update([f"breach {oracle.breach.heard}", f"missing {oracle.missing.heard}"])
    assert all(seen[f"breach {word}"] for word in ("new", "worse", "recovered")), seen
    assert length or seen["breach faded"]
    assert all(seen[f"missing {word}"] for word in ("new", "recovered")), seen


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"input": {"x": "x"}},
        {"input": {"x": "x"}, "check": {"name": "slo", "max": [[0, 90], [9, 110]], "scope": "overall"}},
        {"input": {"x": "x", "block": "at"}},
        {"input": {"block": "at", "max_block_rows": 3}, "cluster": {"batch_rows": 100}},
    ],
    ids=["no x", "every x", "overall", "blocks", "thinned and large"],
)
def test_an_outage_is_told_at_once_and_resolved_soon_and_so_is_the_next(tmp_path, hook, sections):
    log = Log(tmp_path, alert={"webhook": hook.url}, **sections)
    log.extend([{"a": OK}] * 6)
    story = [
        (OUTAGE, "breach new", 3, ["new a breach"]),
        (OK, "breach resolved", 0, ["resolved a breach"]),
        (OK, "breach -", 0, []),  # rows from before the resolution open nothing
        (OUTAGE, "breach new", 3, ["new a breach"]),
    ]
    for rows, expected, status, told in story:
        result = log.next({"a": rows})
        assert (state(result), result.summary["exit_status"], heard(hook)) == (expected, status, told)
        assert result.summary["recovered"] == (status == 0)
    assert (result.checks.window_periods[0], result.checks.share_beyond[0]) == (1, 1)


def test_messages_name_the_window_and_the_reason(tmp_path, hook):
    log = Log(
        tmp_path,
        hours=1,
        periods=24,
        alert={"webhook": hook.url, "link": "https://r.example/{date}/{date:%H}"},
    )
    log.extend([{"a": over(2, 400), "b": over(0, 400)}] * 14)
    for a, b in ((over(60, 400), [np.nan] * 200 + OK), (OUTAGE, over(0, 400)), (over(3, 400), over(0, 400))):
        log.next({"a": a, "b": b})
    entries = [entry for message in hook.messages for entry in message["entries"]]
    assert [entry["text"] for entry in entries] == [
        "g=a: p95 is at least 200, limit 100; 15% of 400 rows are over in the last hour; since 2026-01-01T14",
        "g=b: 80% of 250 rows lack a usable y in the last hour; since 2026-01-01T14",
        "g=a: p95 is at least 1000, limit 100; 100% of 50 rows are over in the last hour; "
        "this is clearly worse than what was told; since 2026-01-01T14",
        "g=b: it has few enough missing rows again; 0% of 400 rows are missing in the last hour; "
        "it began on 2026-01-01T14",
        "g=a: p95 has recovered, since its rows are within budget and clearly better than was told; "
        "0.75% of 400 rows are over in the last hour; it began on 2026-01-01T14",
    ]
    fields = ("alert_state", "worse", "since", "since_time", "window_periods", "link")
    assert [entries[2][field] for field in fields] == [
        *("new", True, "2026-01-01", "2026-01-01T14:00:00+00:00", 1),
        "https://r.example/2026-01-01/15#group/g=a",
    ]
    assert (entries[4]["resolved_as"], hook.messages[1]["date"]) == ("recovered", "2026-01-01T15")
    assert "• worse: g=a" in hook.messages[1]["text"]
    checks = qb.read(tmp_path / "out", {"day": "2026-01-01", "hour": "15"}).checks
    assert (checks.since[0], checks.since_time[0]) == (date(2026, 1, 1), datetime(2026, 1, 1, 14, tzinfo=UTC))


def test_a_breach_fades_where_its_rows_are_too_few_to_be_clearly_better(tmp_path, hook):
    log = Log(tmp_path, periods=1, alert={"webhook": hook.url})
    results = [log.next({"a": rows}) for rows in (over(200, 2000), over(1, 20))]
    assert list(map(state, results)) == ["breach new", "undecided resolved"]
    assert (
        "has faded, since nothing proves it and its rows are within budget; 5% of 20"
        in hook.messages[1]["text"]
    )


def test_a_breach_that_is_all_rows_is_told_again_when_it_is_far_slower(tmp_path, hook):
    log = Log(tmp_path, periods=1, alert={"webhook": hook.url})
    told = [(log.next({"a": [y] * 50}), heard(hook))[1] for y in (110, 130, 10_000, 12_000)]
    assert told == [["new a breach"], [], ["worse a breach"], []]


def slow_at(*xs, share=1.0, rows=400):
    """Rows at each x from 0 to the last of these, of which a share is slow at these."""
    x, place = np.divmod(np.arange((max(xs) + 1) * rows), rows)
    return {"x": x, "y": np.where(np.isin(x, xs) & (place < share * rows), 200, 10)}


def test_a_breach_at_some_x_is_counted_there(tmp_path, hook):
    log = Log(tmp_path, periods=1, input={"x": "x"}, alert={"webhook": hook.url})
    story = [
        (slow_at(49, share=0.2), ["new a breach"]),
        (slow_at(49, share=0.06), []),  # the whole range is within budget, and the stretch is not
        (slow_at(49, share=0.7), ["worse a breach"]),
        (slow_at(59), []),  # it has moved
        (slow_at(59, share=0.06), []),
        (slow_at(59, share=0.04), ["resolved a breach"]),
    ]
    assert [(log.next({"a": rows}), heard(hook))[1] for rows, _ in story] == [told for _, told in story]


def test_an_open_breach_at_some_x_hides_no_outage_at_the_others(tmp_path, hook):
    log = Log(tmp_path, input={"x": "x"}, alert={"webhook": hook.url})
    told = [
        (log.next({"a": rows}), heard(hook))[1]
        for rows in (slow_at(49), slow_at(49), slow_at(*range(25, 50)))
    ]
    assert told == [["new a breach"], [], ["worse a breach"]]


def test_the_end_of_an_outage_ends_no_breach_at_some_x(tmp_path, hook):
    log = Log(tmp_path, input={"x": "x"}, alert={"webhook": hook.url})
    local, outage = slow_at(49), slow_at(*range(50))
    told = [(log.next({"a": rows}), heard(hook))[1] for rows in (local, outage, local, local, outage)]
    assert told == [["new a breach"], ["worse a breach"], [], [], ["worse a breach"]]


def test_missing_rows_resolve_no_breach_unless_they_are_waived(tmp_path):
    lossy = [np.nan] * 8 + [10.0] * 92
    for waiver, expected in ((0, True), (0.1, False)):
        log = Log(tmp_path / str(waiver), check={"name": "slo", "max": 100, "max_dropped_fraction": waiver})
        assert [log.next({"a": rows}).checks.alert_open[0] for rows in (OUTAGE, lossy)] == [True, expected]


def test_failures_are_told_beside_a_breach_that_only_older_rows_prove(tmp_path, hook):
    log = Log(tmp_path, alert={"webhook": hook.url})
    log.next({"a": OUTAGE})
    log.next({"a": [np.nan] * 49 + [10.0]})
    assert heard(hook) == ["new a breach", "new a missing-rows"]


@pytest.mark.parametrize("block", [None, "at"])
@pytest.mark.parametrize("side", ["max", "min"])
def test_a_shorter_window_proves_what_an_overall_check_on_its_rows_does(tmp_path, block, side):
    rng, sign = np.random.default_rng(3), 1 if side == "max" else -1
    frame = pd.DataFrame({"g": rng.integers(0, 60, 60_000), "x": rng.integers(0, 20, 60_000)})
    frame["at"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.integers(0, 7 * 24, len(frame)), "h")
    is_slow = frame["at"] >= np.where(frame.g % 2, pd.Timestamp("2026-01-07"), pd.Timestamp("2026-01-05"))
    frame["y"] = sign * (rng.normal(size=len(frame)) + is_slow * frame.g / 30)
    limits = pd.DataFrame({"g": range(60), side: sign * (1.3 + np.arange(60) % 3 / 10)})
    limits.to_csv(tmp_path / "limits.csv", index=False)
    check = {
        "name": "c",
        "gamma": 0.5 + sign * 0.4,
        "limits": str(tmp_path / "limits.csv"),
        "x_range": [2, 15],
    }
    common = {"x": "x", "y": "y", "by": "g", "block": block}
    result = qb.analyze(
        frame, check=check, window={"time": "at", "length": "7d"}, date="2026-01-07", **common
    )
    assert result.summary["alpha"] == pytest.approx(0.05 / 60 / 3)
    found, decided = result.checks, np.zeros(60, bool)
    for span, first in ((1, "2026-01-07"), (3, "2026-01-05")):
        at_that_level = {"alpha": result.summary["alpha"], "simultaneous": "band"}
        alone = qb.analyze(
            frame[frame["at"] >= first], check=check | {"scope": "overall"}, **at_that_level, **common
        )
        proven = (alone.checks.verdict == "breach") & ~decided
        assert proven.any()
        assert proven.tolist() == (found.window_periods == span).tolist()
        columns = ["verdict", "excess", "rows_judged", "share_beyond"]
        pd.testing.assert_frame_equal(found[proven][columns], alone.checks[proven][columns])
        decided |= proven


@pytest.mark.parametrize(("swell", "in_doubt"), [(0, False), (30, True)])
def test_an_outage_is_in_doubt_only_if_older_blocks_were_alike(tmp_path, hook, swell, in_doubt):
    rng, log = np.random.default_rng(0), Log(tmp_path, input={"block": "at"}, alert={"webhook": hook.url})
    log.extend({"a": rng.uniform(0, 50, 600) + swell * (day % 2)} for day in range(6))
    result = log.next({"a": rng.uniform(500, 1000, 600)})
    assert (result.groups.dependent[0], hook.messages[0]["entries"][0]["in_doubt"]) == (True, in_doubt)


def test_an_outage_in_the_first_period_has_no_older_blocks():
    frame = pd.DataFrame(
        {"at": pd.date_range("2026-01-01", periods=1440, freq="min"), "y": np.arange(1440.0)}
    )
    settings = {"window": {"time": "at", "length": "7d"}, "date": "2026-01-01", "block": "at"}
    result = qb.analyze(frame, y="y", check={"name": "c", "gamma": 0.95, "max": 100}, **settings)
    assert (result.groups.dependent[0], result.checks.window_periods[0]) == (True, 1)


def test_thinning_goes_by_no_order_of_the_rows():
    frame = pd.DataFrame({"user": np.arange(2100) % 100, "y": 200.0})
    frame["at"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(2100) // 300, "D")
    settings = {
        "window": {"time": "at", "length": "7d"},
        "date": "2026-01-07",
        "block": "user",
        "max_block_rows": 5,
    }
    first, second = (
        qb.analyze(rows, y="y", check={"name": "c", "gamma": 0.5, "max": 100}, **settings).checks
        for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    assert first.window_periods[0] == 1
    pd.testing.assert_frame_equal(first, second)
