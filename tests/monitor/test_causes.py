"""What many alerts have in common: in messages, the summary and the views."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.results.reader import Results
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.words.overview import overview_texts
from tests.support.jobs import job, write
from tests.support.nights import CHECK, DAILY, day_of

SEGMENTS = list(itertools.product(["eastus", "westus"], range(52)))
EAST = [(region, customer) for region, customer in SEGMENTS if region == "eastus"]
ONE_REGION = "New breaches of 'slo': 45 of the 52 segments with region=eastus; none of the 52 others."


def night(folder, number, slow, segments=SEGMENTS, **sections):
    region, customer = zip(*segments, strict=True)
    y = [20.0 * (segment in slow) for segment in segments]
    rows = pa.table({"region": region, "customer": customer, "y": y}).take(np.arange(len(y)).repeat(40))
    usual = {
        "input": {"x": None, "by": ["region", "customer"]},
        "band": {"gammas": 0.5},
        "check": CHECK,
        **DAILY,
    }
    settings = job(write(rows, folder / "in.parquet"), folder / "out", **usual | sections)
    return qb.run(settings, date=day_of(number)).summary


def said(summary):
    return [each["text"] for each in summary["widespread"] + summary["causes"]]


def test_one_region_leads_the_message_the_summary_and_the_views(tmp_path, hook):
    summary = night(tmp_path, 0, EAST[:45], alert={"webhook": hook.url})
    (message,) = hook.messages
    counts = {"alerts_with": 45, "segments_with": 52, "alerts_without": 0, "segments_without": 52}
    assert message["causes"][0].items() >= ({"key": "region", "value": "eastus"} | counts).items()
    assert message["causes"] == summary["causes"] == qb.read(tmp_path / "out").summary["causes"]
    assert message["text"].split("\n")[1] == ONE_REGION
    assert overview_texts(read_findings(Results.open(tmp_path / "out").latest))[0] == ONE_REGION


def test_a_second_cause_is_counted_among_the_rest(tmp_path):
    segments = list(itertools.product([None, *"abcdefghijk"], range(20)))
    slow = [(region, customer) for region, customer in segments if region is None or customer == 7]
    assert said(night(tmp_path, 0, slow, segments)) == [
        "New breaches of 'slo': 20 of the 20 segments with region=null; 11 of the 220 others.",
        "New breaches of 'slo', among the rest: 11 of the 11 segments with customer=7; none of the 209 others.",
    ]


@pytest.mark.parametrize(
    ("count", "words"), [(104, "all 104 segments"), (99, "nearly all segments, 99 of 104")]
)
def test_where_nearly_all_alert_that_is_said(tmp_path, hook, count, words):
    night(tmp_path, 0, SEGMENTS[:count], alert={"webhook": hook.url})
    assert hook.messages[0]["text"].split("\n")[1] == f"New breaches of 'slo': {words}."
    assert hook.messages[0]["causes"] == []


@pytest.mark.parametrize("count", [0, 1, 3, 30, 60])
def test_healthy_or_scattered_alerts_get_no_cause(tmp_path, count):
    slow = [SEGMENTS[place] for place in np.random.default_rng(count).permutation(104)[:count]]
    summary = night(tmp_path, 0, slow)
    assert (summary["alert_states"].get("new", 0), said(summary)) == (count, [])


def test_only_the_segments_that_the_check_judges_count(tmp_path):
    summary = night(tmp_path, 0, EAST[:30], check=CHECK | {"where": {"region": "eastus"}})
    assert (summary["alert_states"], said(summary)) == ({"new": 30}, [])


@pytest.mark.slow
def test_older_alerts_keep_their_cause_for_the_views_and_for_a_new_receiver(tmp_path, hook):
    night(tmp_path, 0, EAST[:45])
    summary = night(tmp_path, 1, EAST[:45], alert={"webhook": hook.url})
    night(tmp_path, 2, EAST[:46], alert={"webhook": hook.url})
    assert said(summary) == [ONE_REGION.replace("New", "Open")]
    assert [len(message["causes"]) for message in hook.messages] == [1, 0]


@pytest.mark.slow
def test_changes_and_lost_data_have_causes_too(tmp_path):
    watching = {
        "baseline": {},
        "alert": {"on": ["up", "no-data"]},
        "check": CHECK | {"max": 99},
        "band": {"gammas": [0.5]},
    }
    night(tmp_path, 0, [], **watching)
    assert said(night(tmp_path, 1, EAST[:45], **watching)) == [
        ONE_REGION.replace("breaches of 'slo'", "changes up")
    ]
    assert said(night(tmp_path, 2, EAST[:45], EAST, **watching)) == [
        "New alerts of no data: 52 of the 52 segments with region=westus; none of the 52 others."
    ]


@pytest.mark.parametrize(("region", "shown"), [("a\nb\x1b", r"a\nb\x1b"), ("", '""')])
def test_a_value_is_shown_on_one_line_and_kept_as_it_is(tmp_path, region, shown):
    segments = list(itertools.product([region, "westus"], range(15)))
    (cause,) = night(tmp_path, 0, segments[:15], segments)["causes"]
    assert (cause["value"], f"with region={shown};" in cause["text"]) == (region, True)
