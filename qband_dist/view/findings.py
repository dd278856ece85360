"""The rows of `checks`, `changes` and `groups` as one list, worst first."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import JobError, suggest
from qband_dist.lake.output import Published
from qband_dist.lake.records import Record
from qband_dist.roles import find_column
from qband_dist.stats.method import Flags, Ints
from qband_dist.tables import keys as key_tools
from qband_dist.tables.schema import Layout
from qband_dist.values import convert, exact_array, whole, working
from qband_dist.view.phrases import texts

# Worst first: how it is coloured, the table, and its words. All but "good" and "quiet" need attention.
_ORDER = (
    ("bad", "checks", ("breach",)),
    ("bad", "checks", ()),  # a breach that is still open, whatever the verdict
    ("changed", "changes", ("both", "up", "down")),
    ("odd", "checks", ("no-data",)),
    ("odd", "changes", ("no-data",)),
    ("odd", "groups", ("too-large", "crossed", "shape-rejected", "empty")),
    ("open", "checks", ("undecided",)),
    ("open", "groups", ("unbounded", "no-upper", "no-lower")),
    ("open", "changes", ("undecided",)),
    ("good", "checks", ("pass",)),
    ("quiet", "changes", ("none", "no-baseline")),
    ("quiet", "groups", ("ok",)),
)
_STILL_OPEN = 1
TONES = tuple(tone for tone, _, _ in _ORDER)  # by rank
NEEDS_ATTENTION = pc.field("rank") < TONES.index("good")
DRAWABLE = (pc.field("n_rows") > 0) & (pc.field("outcome") != "too-large")

_TAKEN = {
    "groups": {"outcome": "status", "crossed_x": "x_from"},
    "checks": {"verdict": "status"}
    | {name: name for name in ("check_name", "reason", "x_from", "x_to", "rows_covered", "alert_state")},
    "changes": {"change": "status"} | {name: name for name in ("x_from", "x_to", "effect", "alert_state")},
}
_OF_THE_BAND = ("outcome", "n_rows", "n_dropped", "rows_needed", "dependent", "alpha")


@dataclass(frozen=True, eq=False)
class Findings:
    published: Published
    layout: Layout
    keys: list[pa.Array]  # of each group, also of those that only an earlier run had
    rows: pa.Table  # table, group, gamma, band, rank, and the columns of _TAKEN and _OF_THE_BAND

    @property
    def record(self) -> Record:
        return self.published.record

    @property
    def checks(self) -> list[dict[str, Any]]:
        return list(self.record.settings["check"] or ())

    @property
    def listed(self) -> pa.Table:
        """Without what says nothing: no change, and a sound band where there are verdicts to read."""
        return self.rows.filter(
            NEEDS_ATTENTION | (pc.field("table") == ("checks" if self.checks else "groups"))
        )

    def key_texts(self, groups: Any) -> list[list[str]]:
        return [texts(key.take(groups), exact=True) for key in self.keys]

    def name_of(self, group: int) -> str:
        values = (column[0] for column in self.key_texts([group]))
        return ", ".join(map("=".join, zip(self.key_names, values, strict=True))) or "all rows"

    @property
    def key_names(self) -> list[str]:
        return texts(pa.array(self.layout.by, pa.string()))

    def of_groups(self, wanted: Mapping[str, Sequence[str]]) -> pa.Table:
        """The rows of the groups that have, for each named key, one of its values."""
        places, rows = self.layout.key_places, self.rows
        for given, values in wanted.items():
            if (name := find_column(given, places, "--group", "the result")) is None:
                cure = suggest(given, self.layout.by) if places else "It has none, so leave out --group."
                raise JobError(f"{given!r} is no key of this result. {cure}")
            matching = np.logical_or.reduce([_equal(self.keys[places[name]], v, name) for v in values])
            rows = rows.filter(matching[rows["group"].to_numpy()])
        if not len(rows):
            raise JobError("No group has all of these keys. `qband show --limit 0` lists the groups.")
        return rows


def _equal(key: pa.Array, value: str, name: str) -> Flags:
    """A value is taken as `show` prints it, or as a job file would spell it."""
    shown = texts(key, exact=True)
    equal = np.array(shown, object) == value
    with suppress(JobError):
        equal |= np.asarray(pc.is_in(key, exact_array([value], key.type, name)))
    if not equal.any():
        raise JobError(
            f"No group has {name} = {value!r}. {suggest(value, list(dict.fromkeys(shown))[:5000])}"
        )
    return np.asarray(equal)


def worst_of_each_band(rows: pa.Table) -> pa.Table:
    return rows.take(np.sort(np.unique(rows["band"].to_numpy(), return_index=True)[1]))


def tally(rows: pa.Table) -> dict[str, int]:
    """How many rows have each status, in the order in which they come."""
    return {count["values"]: count["counts"] for count in pc.value_counts(rows["status"]).to_pylist()}


def read_findings(published: Published) -> Findings:
    layout, excerpt = Layout.from_json(published.record.layout), published.excerpt()
    stored = {
        name: pa.concat_tables([layout.schemas[name].empty_table(), *excerpt.read(name)]) for name in _TAKEN
    }
    rows = pa.concat_tables(
        (
            table.select(["gamma", *_TAKEN[name]])
            .rename_columns(_TAKEN[name])
            .append_column("table", pa.repeat(name, len(table)))
            for name, table in stored.items()
        ),
        promote_options="default",
    )
    columns = [
        pa.concat_arrays([whole(convert(table[key.name], working(key.type))) for table in stored.values()])
        for key in layout.keys
    ]
    group, count = key_tools.number(columns, len(rows))
    band, bands = key_tools.number([pa.array(group), rows["gamma"]], len(rows))
    described = np.full(bands, -1)
    described[band[: len(stored["groups"])]] = np.arange(len(stored["groups"]))
    of_the_band = (
        stored["groups"].select(_OF_THE_BAND).take(pa.array(described[band], mask=described[band] < 0))
    )
    added = {"group": group, "band": band, "rank": _ranks(rows)} | {n: of_the_band[n] for n in _OF_THE_BAND}
    rows = pa.table({name: rows[name] for name in rows.column_names} | added)
    return Findings(published, layout, key_tools.distinct(columns, group, count), rows.take(_order(rows)))


def _holds(rows: pa.Table, column: str, *words: str) -> Flags:
    return np.asarray(pc.is_in(rows[column], pa.array(words, pa.string())))


def _ranks(rows: pa.Table) -> Ints:
    rank = np.zeros(len(rows), np.int64)
    for place, (_, table, words) in enumerate(_ORDER):
        rank[_holds(rows, "table", table) & _holds(rows, "status", *words)] = place
    rank[_holds(rows, "table", "checks") & _holds(rows, "alert_state", "ongoing") & (rank > 0)] = _STILL_OPEN
    return rank


def _order(rows: pa.Table) -> Ints:
    """Within a rank: news, then the widest breach, the largest shift or the least that passes, then size."""
    covered, effect, size = (
        rows[name].fill_null(0).to_numpy() for name in ("rows_covered", "effect", "n_rows")
    )
    weight = effect + np.where(_holds(rows, "status", "breach"), covered, -covered)
    news = _holds(rows, "alert_state", "new", "resolved")
    return np.lexsort((rows["band"].to_numpy(), -size, -weight, ~news, rows["rank"].to_numpy()))
