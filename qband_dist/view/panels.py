"""A published band with all that belongs in its picture: limits, baseline and what was proven."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Floats
from qband_dist.monitor.statuses import PROVEN
from qband_dist.results.settings import RecordedCheck
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import Line, coordinates, limit_line, typed_coordinates
from qband_dist.view.model.curves import NO_CURVE, Curve, baseline_curves, read_curves
from qband_dist.view.model.findings import FindingRow, Findings, each_row, taken
from qband_dist.view.words import formatting
from qband_dist.view.words.bands import BandSentences
from qband_dist.view.words.base import Words
from qband_dist.view.words.changes import ChangeSentences
from qband_dist.view.words.checks import CheckSentences

_FLOAT32_STEP = 2.0**-23  # a 32-bit y is held against a limit that is rounded as it was


class Stretch(NamedTuple):
    """The x on which a breach or a change is proven."""

    state: str
    start: float
    end: float
    lane: int = 0  # the finding's place among those of its band that have stretches


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    group: int
    gamma: float
    rows: list[FindingRow]  # the findings about this band, worst first
    captions: list[tuple[FindingRow, Words]]  # those that are worth a line
    curve: Curve
    baseline: Curve
    limits: dict[str, Line]  # by `check_name`, each where it applies
    stretches: list[Stretch]

    @property
    def window(self) -> tuple[float, float] | None:
        """The x to show if every check has a range, which a long tail of x would squeeze into a corner."""
        data = self.curve.x if len(self.curve.x) else self.baseline.x
        ranges = [line.x for line in self.limits.values() if line.x is not None]
        if not len(data) or not ranges or len(ranges) < len(self.limits):
            return None
        reach = (data[-1] - data[0]) / 4  # far enough past the data to show why a longer range is undecided
        low = max(min(x[0] for x in ranges), data[0] - reach)
        high = min(max(x[-1] for x in ranges), data[-1] + reach)
        if low >= high:
            low, high = data[0], data[-1]
        margin = (high - low) / 8
        low, high = max(low - margin, min(low, data[0])), min(high + margin, max(high, data[-1]))
        return (float(low), float(high)) if margin else None


class PanelReader:
    """Reads the bands of some groups once, and makes their panels on demand."""

    def __init__(self, findings: Findings, groups: Iterable[int]) -> None:
        groups, record = sorted(set(groups)), findings.record
        self._findings = findings
        self._about_checks = CheckSentences(findings)
        self._about_changes = ChangeSentences(findings)
        self._about_bands = BandSentences(findings)
        self._rows = taken(findings.rows, np.flatnonzero(np.isin(findings.rows["group"].to_numpy(), groups)))
        self._curves = read_curves(findings, groups, findings.published)
        baselines = {} if record.settings.baseline is None else baseline_curves(findings, groups)
        self._baselines = baselines or {}
        self._lines = {
            name: _CheckLines.of(check, findings.layout.x) for name, check in findings.checks.items()
        }
        both = self._rows.filter(pc.field("status") == "both")
        bands = zip(both["group"].to_pylist(), both["gamma"].to_pylist(), strict=True)
        self._starts_of_both = dict(zip(bands, coordinates(both["x_from"]), strict=True))
        self.notes = []  # what a reader has to know about the pictures
        if baselines is None:
            self.notes.append(
                f"The baseline, {formatting.baseline_name(record)}, can no longer be read and is not drawn."
            )
        if not isinstance(record.settings.output.at, str):
            self.notes.append(
                "Bands were stored at the x of output.at only, so they are drawn wider than they were judged."
            )

    def words(self, row: FindingRow) -> Words:
        """A finding's words, with what its band adds if that was read."""
        band = row.group, row.gamma
        if row.table == Table.CHECKS:
            return self._about_checks.words(row, self._curves.get(band, NO_CURVE))
        if row.table == Table.CHANGES:
            return self._about_changes.words(row, self._baselines.get(band, NO_CURVE), way=self._way(row))
        return self._about_bands.words(row, self._curves.get(band, NO_CURVE))

    def _way(self, row: FindingRow) -> str | None:
        """Of a change in both directions, whether the move on its stretch is "up" or "down"; None if nothing tells."""
        if row.status != "both":
            return None
        shift = row.shift
        if not self._findings.record.settings.compares_rows:  # there, `shift` is of all x
            band = row.group, row.gamma
            if band not in self._curves or band not in self._baselines:
                return None
            x = np.array([self._starts_of_both[band]])
            (lower, upper), (old_lower, old_upper) = (
                self._curves[band].steps.at(x),
                self._baselines[band].steps.at(x),
            )
            shift = int(lower[0] > old_upper[0]) - int(upper[0] < old_lower[0])
        return None if not shift else "up" if shift > 0 else "down"

    def _stretch_state(self, row: FindingRow) -> str:
        """The stretch of a breach says only whether that is open, and that of "both" is of one direction."""
        if row.status == "breach":
            return "breach" if row.breach_open else "recovered"
        if row.status != "both":
            return row.state
        way = self._way(row)
        return "both" if way is None else self._findings.change_states.get(way, way)

    def panels(self, groups: Iterable[int]) -> dict[tuple[int, float], Panel]:
        """By group and γ, worst first."""
        rows = self._rows.filter(np.isin(self._rows["group"].to_numpy(), list(groups)))
        starts, ends = (coordinates(rows[name]).tolist() for name in ("x_from", "x_to"))
        by_band = defaultdict(list)
        for row, start, end in zip(each_row(rows), starts, ends, strict=True):
            by_band[row.group, row.gamma].append((row, Stretch(self._stretch_state(row), start, end)))
        return {band: self._panel(*band, found) for band, found in by_band.items()}

    def _panel(self, group: int, gamma: float, found: list[tuple[FindingRow, Stretch]]) -> Panel:
        curve, limits, lanes = self._curves.get((group, gamma), NO_CURVE), {}, []
        for row, stored in found:
            line = None
            if row.check_name and (line := self._lines[row.check_name].for_row(row)):
                limits[row.check_name] = line
            if row.x_from is None:
                continue
            if row.status in PROVEN:
                lanes.append([stored])
            elif row.status == "breach" and not self._findings.is_overall(row):
                others = _breached(curve, line, row.side) if line and not curve.crossed else ()
                lanes.append(_merged([stored, *(Stretch(stored.state, *ends) for ends in others)]))
        rows = [row for row, _ in found]
        # That the band is sound is not worth a line beside a verdict or a change.
        captioned = [row for row in rows if row.table != Table.GROUPS] or rows
        return Panel(
            group=group,
            gamma=gamma,
            rows=rows,
            captions=[(row, self.words(row)) for row in captioned],
            curve=curve,
            baseline=self._baselines.get((group, gamma), NO_CURVE),
            limits=limits,
            stretches=[stretch._replace(lane=lane) for lane, its in enumerate(lanes) for stretch in its],
        )


class _CheckLines(NamedTuple):
    """A check's own limit and its range, as coordinates."""

    own: Line | None
    x_range: Floats | None

    @classmethod
    def of(cls, check: RecordedCheck, x_type: pa.DataType) -> "_CheckLines":
        return cls(
            own=None if check.limit is None else limit_line(check.limit, x_type),
            x_range=None if check.x_range is None else typed_coordinates(check.x_range, x_type),
        )

    def for_row(self, row: FindingRow) -> Line | None:
        """The limit of one group, which a table of limits may have given it."""
        line = self.own if row.limit is None else Line(None, np.array([row.limit]))
        return line if line is None or self.x_range is None else line.cut(*self.x_range)


def _breached(curve: Curve, limit: Line, side: str | None) -> Iterator[tuple[float, float]]:
    """Every stretch on which the band lies past the limit. The tables hold only the longest."""
    x = curve.x
    if limit.x is not None:
        x = np.union1d(x[(x >= limit.x[0]) & (x <= limit.x[-1])], limit.x)
    (lower, upper), height = curve.steps.at(x), limit.at(x)
    with np.errstate(over="ignore"):
        beyond = (lower - height if side == "max" else height - upper) > _FLOAT32_STEP * np.abs(height)
    for first, stop in np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2):
        yield float(x[first]), float(x[stop - 1])


def _merged(stretches: list[Stretch]) -> list[Stretch]:
    merged: list[Stretch] = []
    for stretch in sorted(stretches):
        if merged and stretch.start <= merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, stretch.end))
        else:
            merged.append(stretch)
    return merged
