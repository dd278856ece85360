"""One HTML page that needs no network."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from qband_dist import __version__
from qband_dist.errors import printable
from qband_dist.tables import keys as key_tools
from qband_dist.view import phrases
from qband_dist.view.figure import thumbnail
from qband_dist.view.findings import DRAWABLE, NEEDS_ATTENTION, TONES, Findings, tally, worst_of_each_band
from qband_dist.view.panels import read_panels

MOST_BYTES = 9_800_000
_PLOT_BYTES = 3_000_000
_FEWEST_PLOTS, _MOST_PLOTS = 24, 48
_MOST_ROWS = 300_000  # more would not fit even with the shortest keys


def report(findings: Findings, notes: Sequence[str] = ()) -> tuple[bytes, list[str]]:
    """The page, and the sentences in which it says what it left out."""
    record, listed = findings.record, findings.listed
    bands = worst_of_each_band(listed.filter(DRAWABLE))
    urgent = len(bands.filter(NEEDS_ATTENTION))
    plots, about_plots = _plots(findings, bands[: min(max(urgent, _FEWEST_PLOTS), _MOST_PLOTS)])
    template = Environment(
        loader=PackageLoader("qband_dist.view"), autoescape=True, undefined=StrictUndefined
    ).get_template("report.html")
    fixed = {
        "title": phrases.run_name(record),
        "scope": phrases.scope(record),
        "warnings": [printable(note) for note in (*record.summary["warnings"], *notes)],
        "cards": _cards(findings),
        "plots": plots,
        "about_plots": about_plots,
        "x": printable(record.x),
        "finished": record.finished[:16].replace("T", " "),
        "version": __version__,
    }
    count = min(len(listed), _MOST_ROWS)
    while True:
        left_out = {"rows": "", "plots": ""}
        if len(rest := listed[count:]):
            left_out["rows"] = (
                f"To stay under 10 MB, the table leaves out the last {len(rest):,} of {len(listed):,} rows: "
                f"{phrases.counts(tally(rest))}. `qband show --limit 0` lists all."
            )
        if urgent > len(plots):
            left_out["plots"] = (
                f"Of {urgent:,} bands that need attention, the worst {len(plots):,} have a plot. "
                "`qband plot --group KEY=VALUE` draws any other."
            )
        data = _data(findings, listed[:count], [plot["band"] for plot in plots])
        page = template.render(fixed, data=data, left_out=left_out).encode()
        if len(page) <= MOST_BYTES or not count:
            return page, [*filter(None, left_out.values()), *about_plots]
        size = len(data.encode())
        count = max(int(count * 0.98 * (size - len(page) + MOST_BYTES) / size), 0)


def _cards(findings: Findings) -> list[dict[str, Any]]:
    record = findings.record
    cards = [
        (printable(check["name"]), phrases.objective(check, record), pc.field("check_name") == check["name"])
        for check in findings.checks
    ]
    if record.settings["baseline"] is not None:
        cards.append(("Changes", f"against {phrases.baseline_name(record)}", pc.field("table") == "changes"))
    levels = ", ".join(map(phrases.quantile, record.settings["band"]["gammas"]))
    cards.append(("Bands", f"{levels} of {printable(record.y)}", pc.field("table") == "groups"))
    return [
        {"title": title, "about": about, "counts": _counts(findings.rows.filter(chosen))}
        for title, about, chosen in cards
    ]


def _counts(rows: pa.Table) -> list[tuple[str, int, str]]:
    # The mildest rank, so that one open breach does not colour all that share its verdict.
    ranks = rows.group_by("status").aggregate([("rank", "max")]).to_pydict()
    rank = dict(zip(ranks["status"], ranks["rank_max"], strict=True))
    return [(status, count, TONES[rank[status]]) for status, count in tally(rows).items()]


def _plots(findings: Findings, bands: pa.Table) -> tuple[list[dict[str, Any]], list[str]]:
    (panels, notes), plots, size = read_panels(findings, bands), [], 0
    for band, panel in zip(bands["band"].to_pylist(), panels, strict=True):
        # As an image, an SVG can run no script and shares no id with the others.
        image = thumbnail(panel)
        plot = {"band": band, "title": panel.title, "captions": panel.captions(), "image": image}
        if (size := size + len(str(plot))) > _PLOT_BYTES:
            break
        plots.append(plot)
    return plots, notes


def _data(findings: Findings, rows: pa.Table, plotted: Sequence[int]) -> Markup:
    """By column: its distinct texts in the order of their values, and for each row the place of its own."""

    def column(name: str, role: str, values: Any, as_texts: Callable[[Any], list[str]]) -> dict[str, Any]:
        codes, count = key_tools.number([values], len(rows))
        distinct = key_tools.distinct([values], codes, count)[0]
        return {"name": name, "role": role, "texts": as_texts(distinct), "codes": codes.tolist()}

    def plain(values: Any) -> list[str]:
        return phrases.texts(values, null="")

    def key_texts(values: Any) -> list[str]:
        return phrases.texts(values, exact=True)

    described = rows.select(
        ["table", "check_name", "gamma", "status", "rows_covered", "dependent"]
    ).to_pylist()
    subjects, remarks = [], []
    for row, note in zip(described, phrases.notes(rows), strict=True):
        kind = "change" if row["table"] == "changes" else "band"
        subjects.append(row["check_name"] or f"{phrases.quantile(row['gamma'])} {kind}")
        more = (
            "passes on this stretch" * phrases.passes_in_part(row),
            "dependent rows" * bool(row["dependent"]),
        )
        remarks.append("; ".join(filter(None, (note, *more))) or None)
    status = pc.dictionary_encode(rows["status"].combine_chunks())  # in order of appearance: worst first
    x = printable(findings.record.x)
    columns = [
        {
            "name": "status",
            "role": "status",
            "texts": plain(status.dictionary),
            "codes": status.indices.to_pylist(),
        },
        *(
            column(name, "key", key.take(rows["group"].combine_chunks()), key_texts)
            for name, key in zip(findings.key_names, findings.keys, strict=True)
        ),
        column("about", "text", pa.array(subjects, pa.string()), plain),
        column(f"{x} from", "number", rows["x_from"], plain),
        column("to", "number", rows["x_to"], plain),
        column("rows", "number", rows["n_rows"].fill_null(0), lambda n: [f"{v:,}" for v in n.to_pylist()]),
        column("note", "text", pa.array(remarks, pa.string()), plain),
    ]
    band, rank = rows["band"].to_numpy(), rows["rank"].to_numpy()
    data = {
        "columns": [column for column in columns if any(column["texts"]) or column["role"] == "status"],
        "tones": [(tone, int(rank.searchsorted(place, "right"))) for place, tone in enumerate(TONES)],
        "plots": {int(row): int(band[row]) for row in np.flatnonzero(np.isin(band, plotted))},
    }
    return htmlsafe_json_dumps(data, separators=(",", ":"), ensure_ascii=False)
