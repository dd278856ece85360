"""Each remedy that an undecided check suggests is applied, and must give the verdict that it predicts."""

import math
import re
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

LIMIT, GAMMA = 100, 0.9
# A segment's rows; its share over the limit at the largest x, and elsewhere; and its share without a y.
KINDS = list(product((8, 40, 300, 1500), (0.02, 0.1, 0.4), (0, 0.03, 0.2), (0, 0.03, 0.15, 0.8)))
PREDICTION = re.compile(
    r"(?:about (?P<rows>[\d,]+) (?:such )?rows|these rows) would (?:probably )?prove a (?P<verdict>\w+)"
)


def drawn(times=1):
    """The segments are named by their place in KINDS. Every second one's failed rows have no x either."""
    rng, parts = np.random.default_rng(0), []
    for name, (rows, at_the_top, elsewhere, missing) in enumerate(KINDS):
        x = rng.integers(0, 4, rows * times).astype(float)
        is_over = rng.random(len(x)) < np.where(x == 3, max(at_the_top, elsewhere), elsewhere)
        y, is_missing = 10 * x + rng.random(len(x)) + LIMIT * is_over, rng.random(len(x)) < missing
        y[is_missing], x[is_missing & (name % 8 < 4)] = np.nan, np.nan
        parts.append(pd.DataFrame({"g": name, "x": x, "y": y}))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def judged(run_on, said):
    def run(rows, *checks):
        named = [{"name": str(place), "max": LIMIT} | check for place, check in enumerate(checks)]
        band = {"gammas": [GAMMA], "kappa": "auto", "simultaneous": "job"}
        return said(run_on(pa.table(rows.reset_index(drop=True)), band=band, check=named))

    return run


@pytest.mark.slow
@pytest.mark.parametrize("check", [{}, {"scope": "overall"}, {"max_dropped_fraction": 0.05}], ids=str)
def test_a_remedy_gives_the_verdict_that_it_predicts(judged, check):
    rows, tried = drawn(), Counter()
    undecided = {name: row for name, row in judged(rows, check).items() if row["verdict"] == "undecided"}

    def advised(words):
        names = [name for name, row in undecided.items() if words in (row["remark"] or "")]
        tried[words] += len(names)
        return names

    # As many such rows as it asks for, all of them together.
    copies, predicted = dict.fromkeys(range(len(KINDS)), 1), {}
    for name, row in undecided.items():
        if found := PREDICTION.search((row["remark"] or "").rpartition("x_range, these rows")[2]):
            copies[name] = math.ceil(int((found["rows"] or "1").replace(",", "")) / row["rows_judged"])
            predicted |= {name: found["verdict"]} if copies[name] < 100 else {}
    grown = rows.loc[rows.index.repeat([copies[name] if name in predicted else 1 for name in rows.g])]
    after = judged(grown, check | {"scope": "overall"})
    assert {name: after[name]["verdict"] for name in predicted} == predicted
    assert set(predicted.values()) == {"pass", "breach"}

    names = advised("With that stretch as its x_range")
    ranges = [
        {"where": {"g": name}, "x_range": [undecided[name]["x_from"], undecided[name]["x_to"]]}
        for name in names
    ]
    if ranges:
        assert {row["verdict"] for row in judged(rows, *(check | each for each in ranges)).values()} == {
            "pass"
        }

    after = judged(rows, check | {"max_dropped_fraction": 1})
    assert "too-many-dropped" not in {
        after[name]["reason"] for name in advised("max_dropped_fraction leaves")
    }

    # Without a number it promises a verdict or an alert, unless some share is right at its budget.
    after = judged(drawn(times=30), check)
    for name in advised("would decide it"):
        rows, at_the_top, elsewhere, missing = KINDS[name]
        shares = at_the_top, 0.25 * max(at_the_top, elsewhere) + 0.75 * elsewhere
        is_clear = all(abs(share + each - (1 - GAMMA)) > 0.04 for share in shares for each in (0, missing))
        assert after[name]["state"] != "undecided" or not is_clear or rows < 100, (
            KINDS[name],
            undecided[name],
        )
    assert tried["max_dropped_fraction leaves"] > 5
    assert tried["With that stretch as its x_range"] or check.get("scope")


@pytest.mark.slow
def test_no_pass_is_promised_where_missing_rows_stand_in_its_way(judged):
    found = judged(drawn(), {})
    failing = [
        found[name] for name, kind in enumerate(KINDS) if kind[3] == 0.8 and found[name]["rows_missing"]
    ]
    assert len(failing) > 20
    for row in failing:
        assert "prove a pass" not in (row["remark"] or "")
        assert "lack a usable" in row["text"]
