"""The stored bands of chosen groups, read in one pass, and those of their baseline."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.errors import QbandError
from qband_dist.lake.output import Output, Published
from qband_dist.lake.records import partition_id
from qband_dist.lake.store import Store
from qband_dist.stats.method import Floats
from qband_dist.stats.steps import Steps
from qband_dist.tables import keys as key_tools
from qband_dist.tables.schema import Layout
from qband_dist.values import convert
from qband_dist.view.findings import Findings


class Curve(NamedTuple):
    x: NDArray[Any]
    lower: Floats
    upper: Floats
    estimate: Floats
    increasing: bool

    @property
    def steps(self) -> Steps:
        return Steps(self.x, self.lower, self.upper, self.increasing)

    def take(self, points: Any) -> "Curve":
        """Fewer points give a band that is wider, and still valid."""
        return Curve(
            self.x[points], self.lower[points], self.upper[points], self.estimate[points], self.increasing
        )


def read_curves(
    findings: Findings, groups: Iterable[int], source: Published
) -> dict[tuple[int, float], Curve]:
    """By group and γ. `source` may be a baseline, which can order, spell and type its keys differently."""
    wanted = np.array(sorted(set(groups)), np.int64)
    keys = [key.take(wanted) for key in findings.keys]
    theirs, buckets = Layout.from_json(source.record.layout), source.record.buckets
    names = [theirs.by_lower[name.lower()].name for name in findings.layout.by]
    increasing = source.record.settings["band"]["direction"] == "increasing"
    found = {}
    for bucket in np.unique(key_tools.bucket_of(findings.layout.hashes(keys, len(wanted)), buckets)).tolist():
        for table in source.excerpt(bucket, buckets).read("bands"):
            stops = np.flatnonzero(table["x_next"].is_null().to_numpy()) + 1
            lasts = table.take(stops - 1)
            columns = [convert(lasts[name], key.type) for name, key in zip(names, keys, strict=True)]
            place = key_tools.match(keys, len(wanted), columns, len(lasts))
            x, lower, upper, estimate = (table[name].to_numpy() for name in Curve._fields[:4])
            every = Curve(x, lower, upper, estimate, increasing)
            starts, gammas = np.append(0, stops), lasts["gamma"].to_pylist()
            for band in np.flatnonzero(place >= 0):
                # A copy, so that the rest of the file can be freed.
                found[int(wanted[place[band]]), gammas[band]] = every.take(
                    np.arange(starts[band], stops[band])
                )
    return found


def baseline_curves(findings: Findings, groups: Iterable[int]) -> dict[tuple[int, float], Curve] | None:
    """None if the run had a baseline that can no longer be read."""
    noted = findings.record.baseline
    if noted is None:
        return {}
    output = Output(findings.published.store if noted["path"] is None else Store(noted["path"]))
    try:
        record = output.record(partition_id(noted["partition"]), noted["number"])
        # An output that was removed and begun again has other runs under the same numbers.
        same = record.date == noted["date"] and record.finished <= findings.record.finished
        source = output.locate(record) if same else None
        return read_curves(findings, groups, source) if source else None
    except (QbandError, pa.ArrowInvalid):
        return None


def middle_x(source: Published) -> pa.Array | None:
    """One x at which bands can be compared: the median of those in the first file that has any."""
    for table in source.excerpt().read("bands"):
        if len(table):
            return table["x"].combine_chunks().sort().take([len(table) // 2])
    return None
