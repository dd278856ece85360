"""Finding the values of keys that many alerts of a run share."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.results.alerts import SINCE_COLUMNS, cut_key
from qband_dist.results.causes import Among, Cause, Widespread, WithCauses
from qband_dist.results.published import Excerpt
from qband_dist.stats.surprise import log_tail, stands_out
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.text import exact_texts, json_values

_NEARLY_ALL, _FEWEST_OF_ALL = 0.8, 5  # a share of the segments, and a number of alerts
_MOST_CAUSES = 5  # of one kind of alert under one check
_TOLD_ON = {"breach": "breach_told_on", "missing-rows": "missing_told_on"}  # of a check
_ALSO_READ = ("check_name", "rows_judged", "breach_open", "change", *_TOLD_ON.values())


class _Key(NamedTuple):
    name: str
    codes: Ints  # of each segment
    values: pa.Array  # of each code


def find_causes(
    result: Excerpt, *, date: str, alerts_on: Collection[str], scrub: Callable[[str], str]
) -> WithCauses:
    """For each check and kind of alert, of the new alerts; and of all open ones, if some are older than this run.

    `scrub` takes the job's secrets out of a check's name.
    """
    found: list[Widespread | Cause] = []
    for table, columns in SINCE_COLUMNS.items():
        rows = result.all_rows(table, only=[*_ALSO_READ, *columns.values()])
        segment, count = key_tools.number(rows.keys, len(rows))
        keys = list(map(_key, result.layout.by, key_tools.distinct(rows.keys, segment, count)))
        for kind in (kind for kind in columns if kind in ("breach", *alerts_on)):
            for among, judged, alerting in _questions(rows, table, kind, date):
                of_segments = (
                    np.bincount(segment[flags], minlength=count) > 0 for flags in (judged, alerting)
                )
                public = among.model_copy(update={"check_name": among.check_name and scrub(among.check_name)})
                found += _shared(public, keys, *of_segments)
    unique = {each.text: each for each in found}.values()  # checks and changes both know of `no-data`
    return WithCauses(
        widespread=[each for each in unique if isinstance(each, Widespread)],
        causes=[each for each in unique if isinstance(each, Cause)],
    )


def _key(name: str, of_segments: pa.Array) -> _Key:
    codes, count = key_tools.number([of_segments], len(of_segments))
    return _Key(name, codes, key_tools.distinct([of_segments], codes, count)[0])


def _questions(rows: KeyedRows, table: Table, kind: str, date: str) -> Iterator[tuple[Among, Flags, Flags]]:
    """Each set of alerts to look at, with the rows that could be in it, and those that are."""
    since = rows[SINCE_COLUMNS[table][kind]]
    is_open = _flags(rows["breach_open"] if kind == "breach" else since.is_valid())
    if table == Table.CHANGE_STATES:
        judged = ~_flags(pc.is_in(rows["change"], pa.array(["no-data", "no-baseline"])))
    else:
        judged = _flags(pc.greater(rows["rows_judged"], 0))
    told_on = rows[_TOLD_ON[kind]] if table == Table.CHECK_STATES and kind in _TOLD_ON else since
    is_new = is_open & _flags(pc.equal(told_on, date))

    by_check = table == Table.CHECK_STATES and kind != "no-data"
    for name in sorted(rows["check_name"].unique().to_pylist()) if by_check else [None]:
        its = _flags(pc.equal(rows["check_name"], name)) if by_check else np.ones(len(rows), np.bool_)
        eligible = its & (judged | is_open)
        yield Among(alert=kind, check_name=name, alert_state="new"), eligible, its & is_new
        if (its & is_open & ~is_new).any():
            yield Among(alert=kind, check_name=name, alert_state="open"), eligible, its & is_open


def _flags(condition: pa.ChunkedArray) -> Flags:
    return np.asarray(condition.fill_null(False))


def _shared(among: Among, keys: list[_Key], judged: Flags, alerting: Flags) -> Iterator[Widespread | Cause]:
    """Name the most surprising value, take its segments out, and repeat."""
    alerts, segments = int(alerting.sum()), int(judged.sum())
    if alerts >= max(_NEARLY_ALL * segments, _FEWEST_OF_ALL):
        yield Widespread(**among.model_dump(), alerts=alerts, segments=segments)
        return
    for number in range(_MOST_CAUSES):
        if (best := _most_surprising(keys, judged, alerting)) is None:
            return
        key, code = best
        has_it, value = key.codes == code, key.values[code : code + 1]
        yield Cause(
            **among.model_dump(),
            key=key.name,
            value=cut_key(json_values(value)[0]),
            text_of_value=cut_key(exact_texts(value)[0]),
            alerts_with=(alerting & has_it).sum(),
            segments_with=(judged & has_it).sum(),
            alerts_without=(alerting & ~has_it).sum(),
            segments_without=(judged & ~has_it).sum(),
            of_the_rest=number > 0,
        )
        judged, alerting = judged & ~has_it, alerting & ~has_it


def _most_surprising(keys: list[_Key], judged: Flags, alerting: Flags) -> tuple[_Key, int] | None:
    """A key and the code of its value; None if no value stands out."""
    if alerting.sum() < 2:
        return None
    best, least, tried = None, 0.0, 0
    for key in keys:
        sizes, hits = (
            np.bincount(key.codes[flags], minlength=len(key.values)) for flags in (judged, alerting)
        )
        tried += int(np.count_nonzero(sizes > 1))
        # One alert is shared with nothing.
        tails = log_tail(hits * (hits > 1), sizes, all_hits=alerting.sum(), total=judged.sum())
        if tails.min() < least:
            best, least = (key, int(tails.argmin())), tails.min()
    return best if stands_out(least, tried) else None
