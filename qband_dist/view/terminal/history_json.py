"""What `qband history --json` prints."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qband_dist.arrays import Floats
from qband_dist.monitor.statuses import VERDICTS
from qband_dist.results.history.history import SeriesHistory
from qband_dist.tables.text import json_values
from qband_dist.view.model.history_trends import TRENDS, Trends
from qband_dist.view.model.run_states import RESOLUTIONS
from qband_dist.view.model.worst_trends import WorstTrends


def history_json(worst: WorstTrends, *, limit: int, notes: Sequence[str]) -> dict[str, Any]:
    """`limit` is the groups of each section, and 0 for all."""
    history, latest = worst.history, worst.history.records[-1]
    return {
        "job": latest.job,
        "x": latest.x,
        "y": latest.y,
        "dates": history.dates,
        "times": [time.isoformat() for time in history.times],
        "gates": [record.summary.gate for record in history.records],
        "notes": list(notes),
        "entries": [entry for section in worst.sections for entry in _entries(history, section, limit)],
    }


def _entries(history: SeriesHistory, section: Trends, limit: int) -> Iterator[dict[str, Any]]:
    groups, dates, drift = section.order[: limit or None], history.dates, section.drift
    keys = {
        name: json_values(key.take(groups)) for name, key in zip(history.layout.by, history.keys, strict=True)
    }
    x, sizes = json_values(history.x.take(groups)), _numbers(drift.size[groups])
    by_run = {name: _numbers(values[groups]) for name, values in section.bounds._asdict().items()}
    by_run["n_rows"] = section.n_rows[groups].tolist()
    for name, words in (("verdict", VERDICTS), ("resolved_as", RESOLUTIONS)):
        by_run[name] = np.array([*words, None], object)[getattr(section.runs, name)[groups]].tolist()
    for name in ("partial", "breach_open", "worse"):
        by_run[name] = getattr(section.runs, name)[groups].tolist()
    for place, group in enumerate(groups.tolist()):
        yield {
            "group": {name: values[place] for name, values in keys.items()},
            "check_name": section.check_name,
            "gamma": section.gamma,
            "x": x[place],
            "trend": TRENDS[section.trend[group]],
            "breach_since": section.breach_since[group],
            "drift": sizes[place] or None,
            "drift_from": dates[drift.reference[group]] if sizes[place] else None,
            "drift_since": dates[drift.since[group]] if sizes[place] else None,
            "drift_in_doubt": bool(section.dropped.differs[group]) if sizes[place] else None,
            **{name: values[place] for name, values in by_run.items()},
        }


def _numbers(values: Floats) -> list[Any]:
    """As strict JSON can hold them: NaN is null, and infinities are text."""
    held = values.astype(object)
    held[np.isnan(values)], held[values == np.inf], held[values == -np.inf] = None, "inf", "-inf"
    return list(held.tolist())
