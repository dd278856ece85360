"""Reading a run's findings part by part. All are counted, and those of the worst segments are kept."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.results.parts import Part, parts_of, segments_of
from qband_dist.results.published import Published
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.view.model import urgency
from qband_dist.view.model.answers import Answers, segment_tags, tag_bits, tags_of
from qband_dist.view.model.findings import KIND, STATUS_COLUMNS, FindingRow, Findings, are_first, taken
from qband_dist.view.model.group_choice import chosen_among
from qband_dist.view.model.values import natural_codes

FINDINGS_IN_A_PART = 100_000
_ORDER = (*urgency.RANKS, "group", "state", "gamma")  # what `worst_first` reads
_KEPT = {
    *FindingRow._fields,
    *(name for table in STATUS_COLUMNS for name in table.columns),
    *KIND,
    *urgency.RANKS,
    *("tags", "segment_tags"),
}


class Segments(NamedTuple):
    """Some segments, and their findings. The column `group` is a place in `keys`."""

    keys: list[pa.Array]
    size: int
    rows: pa.Table

    def only(self, groups: Flags) -> "Segments":
        group = self.rows["group"].to_numpy()
        rows = taken(self.rows, np.flatnonzero(groups[group]))
        place = (groups.cumsum() - 1)[rows["group"].to_numpy()]
        return Segments(
            [key.filter(groups) for key in self.keys], int(groups.sum()), _with(rows, group=place)
        )


def read_findings(
    published: Published, *, groups: Mapping[str, Sequence[str]] | None = None, of_each_kind: int = 0
) -> Findings:
    """The arguments are those of `FindingsReader`."""
    reader = FindingsReader(published, groups=groups, of_each_kind=of_each_kind)
    for part in parts_of(published, reader.parts_needed):
        reader.add(reader.read(part))
    return reader.findings()


class FindingsReader:
    """Takes the parts of one run, in any order."""

    def __init__(
        self,
        published: Published,
        *,
        groups: Mapping[str, Sequence[str]] | None = None,
        of_each_kind: int = 0,
    ) -> None:
        """`groups` chooses segments, as for `chosen_among`.

        Of those, it keeps the ones that have the worst so many findings `of_each_kind`; all, if that is 0.
        """
        self._published, self._record, self._of_each_kind = published, published.record, of_each_kind
        self._chosen = chosen_among(published.layout, segments_of([published]), groups) if groups else None
        settings, sides = self._record.settings, _sides_of_checks(published)
        checks = {name: check for name in sides if (check := settings.check_named(name))}
        self._checks = dict(sorted(checks.items(), key=lambda named: settings.check.index(named[1])))
        self._change_states = urgency.change_states(set().union(*sides.values()), settings)
        self._kept: list[Segments] = []
        self._kinds: list[pa.Table] = []
        self._answers = defaultdict[str | None, Answers](Answers)
        self._n_segments = 0

    @property
    def parts_needed(self) -> float:
        return self._record.summary.findings / FINDINGS_IN_A_PART

    def read(self, part: Part) -> Segments:
        """A part's findings with all their columns, in no order and without a drift."""
        stored = {table: part.rows(self._published, table.with_states) for table in STATUS_COLUMNS}
        tables = []
        for table, rows in stored.items():
            own = rows.columns.select(["gamma"]) if table == Table.GROUPS else rows.columns
            tables.append(_with(own, status=rows[STATUS_COLUMNS[table]], table=pa.repeat(table, len(rows))))
        rows = pa.concat_tables(tables, promote_options="default")
        keys = key_tools.joined([each.keys for each in stored.values()])
        group, size = key_tools.number(keys, len(rows))
        rows = _with_their_bands(_with(rows, group=group), stored[Table.GROUPS].columns, size)
        rows = _with(rows, state=urgency.states_of(rows, self._record.date, self._change_states))
        attention = urgency.needs_attention(rows, self._record.settings)
        rows = _with(rows, attention=attention, drift=pa.nulls(len(rows), pa.string()))
        return Segments(key_tools.distinct(keys, group, size), size, rows)

    def add(self, found: Segments, drifts: pa.Array | None = None) -> None:
        """Count what `read` has returned, and keep the worst. `drifts` has one for each row."""
        rows = found.rows if drifts is None else _with(found.rows, drift=drifts)
        rows = self._with_tags(rows, found.size)
        rows = _with(rows, **urgency.ranks(rows, self._record))
        rows = rows.select([name for name in rows.column_names if name in _KEPT])
        found = found._replace(
            rows=_with_kinds(taken(rows, urgency.worst_first(rows, np.arange(found.size))))
        )
        self._n_segments += found.size
        if self._chosen:
            found = found.only(
                key_tools.match(self._chosen, len(self._chosen[0]), found.keys, found.size) >= 0
            )
        self._kinds.append(_counted(found.rows))
        self._kept.append(found)
        if self._of_each_kind:
            ranked = _in_order(self._kept, KIND)
            self._keep(
                ranked.rows["group"].filter(are_first(ranked.rows, KIND, self._of_each_kind)).to_numpy()
            )

    def keep_worst(self, count: int) -> list[pa.Array]:
        """Forget the findings of all but the worst so many segments. Returns the keys of those, worst first."""
        leads = [
            each._replace(rows=each.rows.select(_ORDER).filter(each.rows["leads_segment"]))
            for each in self._kept
        ]
        ranked = _in_order(leads)
        groups = ranked.rows["group"].to_numpy()[:count]
        self._keep(groups)
        return [key.take(groups) for key in ranked.keys]

    def findings(self) -> Findings:
        """Once all parts are added."""
        keys, size, rows = _in_order(self._kept)
        return Findings(
            published=self._published,
            checks=self._checks,
            change_states=self._change_states,
            keys=keys,
            n_groups=size,
            key_codes=list(map(natural_codes, keys)),
            rows=rows,
            kinds=pa.concat_tables(self._kinds),
            n_segments=self._n_segments,
            answers=self._answers,
        )

    def _with_tags(self, rows: pa.Table, size: int) -> pa.Table:
        """Also counts the segments' answers."""
        table, tags = urgency.main_table(self._record.settings), tags_of(rows, self._record.date)
        rows = _with(rows, asked=urgency.holds(rows, "table", table))
        about = rows.select(["group", "asked", "attention", "gate", "state"])
        traffic = np.zeros(size, np.int64)
        traffic[rows["group"].to_numpy()] = rows["traffic"].to_numpy()
        of_segments = segment_tags(about, tags, size)
        self._answers[None].count(about, of_segments, table=table, traffic=traffic)
        for name in self._checks:
            its = urgency.holds(rows, "check_name", name)
            own = segment_tags(about.filter(its), {tag: flags[its] for tag, flags in tags.items()}, size)
            self._answers[name].count(about.filter(its), own, table=table, traffic=traffic)
        return _with(rows, tags=tag_bits(tags), segment_tags=tag_bits(of_segments))

    def _keep(self, groups: Ints) -> None:
        """Only these of the kept segments. One part after the other, so that no copy of all is made."""
        sizes = [each.size for each in self._kept]
        wanted = np.zeros(sum(sizes), np.bool_)
        wanted[groups] = True
        for place, own in enumerate(np.split(wanted, np.cumsum(sizes)[:-1])):
            if not own.all():
                self._kept[place] = self._kept[place].only(own)


def _sides_of_checks(published: Published) -> dict[str, set[str]]:
    """By each `check_name` that has a row. The record's own names may be scrubbed, and a table may give the side."""
    sides = defaultdict[str, set[str]](set)
    for rows in published.excerpt().rows(Table.CHECK_STATES, only=["check_name", "side"]):
        for pair in (
            rows.columns.group_by(["check_name", "side"], use_threads=False).aggregate([]).to_pylist()
        ):
            sides[pair["check_name"]] |= {pair["side"]} - {None}
    return sides


def _with(rows: pa.Table, **columns: object) -> pa.Table:
    """With these columns, in the place of any of their names."""
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | columns)


def _with_their_bands(rows: pa.Table, described: pa.Table, n_groups: int) -> pa.Table:
    """Adds `traffic` and the columns of `groups`, whose own rows `described` are the last of `rows`."""
    group, last = rows["group"].to_numpy(), slice(len(rows) - len(described), None)
    band, n_bands = key_tools.number([rows["group"], rows["gamma"]], len(rows))
    place = np.full(n_bands, -1)
    place[band[last]] = np.arange(len(described))
    of_the_band = described.take(pa.array(place[band], mask=place[band] < 0))
    traffic = np.zeros(n_groups, np.int64)
    for name in ("n_rows", "n_dropped", "n_thinned"):
        # An index that repeats adds once, so a group counts once at any number of γ.
        traffic[group[last]] += described[name].fill_null(0).to_numpy()
    return _with(rows, traffic=traffic[group], **{name: of_the_band[name] for name in Table.GROUPS.columns})


def _with_kinds(rows: pa.Table) -> pa.Table:
    """Adds the rest of KIND to rows that are in order."""
    return _with(
        rows,
        has_band=(rows["n_rows"].fill_null(0).to_numpy() > 0) & ~urgency.holds(rows, "outcome", "too-large"),
        leads_segment=are_first(rows, ["group"]),
        leads_band=are_first(rows, ["group", "gamma"]),
    )


def _counted(rows: pa.Table) -> pa.Table:
    """Rows of `Findings.kinds`."""
    judged = rows["rows_judged"].fill_null(0)
    sums = {
        "findings": np.ones(len(rows), np.int64),
        "rows_judged": judged,
        "rows_beyond": pc.multiply(judged, rows["share_beyond"].fill_null(0)),
    }
    grouped = _with(rows.select(KIND), **sums).group_by(KIND, use_threads=False)
    found = grouped.aggregate([(name, "sum") for name in sums])
    return _with(found.select(KIND), **{name: found[f"{name}_sum"] for name in sums})


def _in_order(parts: Sequence[Segments], only: Sequence[str] = ()) -> Segments:
    """The findings of several parts as one list, worst first. With `only`, most other columns are left out."""
    keys, size, tables = key_tools.joined([part.keys for part in parts]), 0, []
    for part in parts:
        tables.append(_with(part.rows, group=pc.add(part.rows["group"], size)))
        size += part.size
    rows = pa.concat_tables(tables)
    rows = rows.select(list(dict.fromkeys([*_ORDER, *only]))) if only else rows
    natural_place = key_tools.number([pa.array(natural_codes(key)) for key in keys], size)[0]
    return Segments(keys, size, taken(rows, urgency.worst_first(rows, natural_place)))
