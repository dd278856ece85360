"""What the page needs at once to list, filter and sort every segment: keys and findings, by column."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.errors import printable
from qband_dist.tables.columns import Table
from qband_dist.tables.text import exact_texts
from qband_dist.view.model.answers import TAGS
from qband_dist.view.model.findings import Findings, are_first, taken
from qband_dist.view.model.urgency import STATES, holds, main_table
from qband_dist.view.model.values import texts

STATE_WORDS = list(STATES)


@dataclass(frozen=True, eq=False, kw_only=True)
class Index:
    findings: Findings
    groups: Ints  # the page numbers its segments in this order, worst first
    rows: pa.Table  # the findings that the table can show, worst first, with their `segment`

    @classmethod
    def of(cls, findings: Findings) -> "Index":
        rows = findings.rows
        groups = rows["group"].filter(rows["leads_segment"]).to_numpy()
        rows = rows.append_column("segment", pa.array(np.argsort(groups)[rows["group"].to_numpy()]))
        return cls(findings=findings, groups=groups, rows=taken(rows, np.flatnonzero(_listed(findings))))

    def first(self, count: int) -> "Index":
        """Of the worst segments only."""
        rows = self.rows.filter(pc.field("segment") < count)
        return replace(self, groups=self.groups[:count], rows=rows)

    def content(self) -> dict[str, Any]:
        rows, findings = self.rows, self.findings
        aspect = pc.index_in(rows["check_name"], pa.array(list(findings.checks), pa.string())).to_numpy()
        aspect = np.where(np.isnan(aspect), len(findings.checks) + holds(rows, "table", Table.GROUPS), aspect)
        since = _since(rows)
        periods = since.drop_null().unique().sort()
        tag_sets, tag_set = np.unique([rows["tags"], rows["segment_tags"]], return_inverse=True)
        tags, segment_tags = tag_set.reshape(2, -1).tolist()
        return {
            "keys": list(map(self._key, range(len(findings.keys)))),
            "traffic": rows["traffic"].filter(rows["leads_segment"]).to_numpy().tolist(),
            "tagSets": [
                [word for bit, word in enumerate(TAGS) if bits >> bit & 1] for bits in tag_sets.tolist()
            ],
            "periods": periods.to_pylist(),
            "findings": {
                "segment": rows["segment"].to_numpy().tolist(),
                "aspect": aspect.astype(np.int64).tolist(),  # each check, then the changes, then the bands
                "state": pc.index_in(rows["state"], pa.array(STATE_WORDS)).to_numpy().tolist(),
                "tags": tags,  # places in `tagSets`
                "segmentTags": segment_tags,  # likewise: those that the segment as a whole deserves
                "beyond": _millionths(rows["share_beyond"].fill_null(-1).to_numpy()).tolist(),
                "since": pc.index_in(since, periods).fill_null(-1).to_numpy().tolist(),  # places in `periods`
            },
        }

    def _key(self, place: int) -> dict[str, Any]:
        """A key's values in their order, and for each segment the place of its own."""
        findings = self.findings
        _, first, codes = np.unique(
            findings.key_codes[place][self.groups], return_index=True, return_inverse=True
        )
        values = findings.keys[place].take(self.groups[first])
        exact, name = exact_texts(values), findings.layout.by[place]
        return {
            "name": name,
            "shownName": printable(name),
            "values": exact,
            "shown": {
                code: text for code, text in enumerate(texts(values, exact=True)) if text != exact[code]
            },
            "codes": codes.tolist(),
        }


def _listed(findings: Findings) -> Flags:
    """Every check, and of a segment's changes and bands one for each state. Other bands only if they lead."""
    rows = findings.rows
    listed = are_first(rows, ["group", "table", "state", "check_name", "drift"])
    if main_table(findings.record.settings) != Table.GROUPS:
        listed &= ~holds(rows, "table", Table.GROUPS) | rows["leads_segment"].to_numpy()
    return listed


def _since(rows: pa.Table) -> pa.ChunkedArray:
    """The period with which each check's gravest open alert began. The column `since` has only its day."""
    began = pc.coalesce(*(rows[f"{kind}_since"] for kind in ("breach", "missing", "blind", "no_data")))
    return pc.if_else(rows["since"].is_valid(), began, None)


def _millionths(shares: Any) -> Ints:
    """To three digits. A share that is neither none nor all stays so, and a negative one is unknown."""
    exact = 1e6 * shares
    step = 10 ** np.floor(np.log10(exact.clip(100, 999_000)) - 2)
    return np.where(
        (shares > 0) & (shares < 1), (np.round(exact / step) * step).clip(1, 999_000), exact
    ).astype(np.int64)
