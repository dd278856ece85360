"""What a notebook shows of a band and of a result."""

import io
from base64 import b64encode
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from qband_dist.arrow_types import kind
from qband_dist.results.band import BandData
from qband_dist.results.reader import Results
from qband_dist.results.summary import Summary
from qband_dist.stats.method import LACKING
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.plots.plot import plot_band
from qband_dist.view.words import advice, formatting
from qband_dist.view.words.overview import overview_texts
from qband_dist.wording import counted, counts, number, quantile


def band_html(band: BandData) -> str:
    """A line about the band, what it lacks, and its picture or, without an x, its interval."""
    has_x, level = kind(band.x_type) != "null", quantile(band.gamma)
    setting = advice.Setting(
        x="x" if has_x else "", y="y", block="the block column", of_blocks=band.kappa_method == "blocks"
    )
    lines = [
        f"<b>Band for {level}</b>: {counted(band.n_rows, 'row')}, {formatting.promise(band.alpha)}, {band.outcome}"
    ]
    if len(band.x) and not has_x:
        lines.append(
            f"{number(band.lower[0])} to {number(band.upper[0])}, estimate {number(band.estimate[0])}"
        )
    if band.outcome in LACKING:
        cause, cure = advice.missing_bound(band, setting)
        lines.append(escape(f"It lacks a bound: {cause}. {cure}"))
    if band.dependent:
        lines.append(escape(advice.dependence(setting)))
    heading = "".join(f"<p>{line}</p>" for line in lines)
    if not (len(band.x) and has_x):
        return heading
    figure, image = Figure((6, 3.4), layout="constrained"), io.BytesIO()
    plot_band(band, figure.subplots())
    figure.savefig(image, format="png", dpi=100)
    return f'{heading}<img alt="The band" src="data:image/png;base64,{b64encode(image.getvalue()).decode()}">'


def result_html(results: Results) -> str:
    """The summary of the latest run, and what can be asked of the result."""
    # The index of dates would be quicker, but it also lists the runs whose files a bucket has expired.
    record, runs = results.latest.record, results.runs()
    summary = record.summary
    in_part = f"; {summary.partial_passes:,} of the passes only in part" if summary.partial_passes else ""
    worse = f"; {summary.worse:,} of the new ones told again as worse" if summary.worse else ""
    rows = [("Bands", counts(summary.outcomes)), ("Checks", counts(_verdicts(summary)) + in_part)]
    rows += [("Changes", counts(summary.changes)), ("Alerts", counts(summary.alert_states) + worse)]
    if len(runs) > 1:
        rows.append(("Runs", f"{len(runs):,}, from {runs[0].record.date} to {record.date}"))
    rows += [("Note", warning) for warning in summary.warnings]
    rows.append(("Frames", ", ".join(f".{table}" for table in summary.tables)))
    overview = " ".join(overview_texts(read_findings(results.latest, of_each_kind=1)))
    heading = f"<b>{escape(formatting.run_name(record))}</b>: {escape(formatting.scope(record))}"
    return f"<p>{heading}</p><p>{escape(overview)}</p>{_table(rows)}"


def _verdicts(summary: Summary) -> dict[str, int]:
    """The counts of verdicts, with the breaches that have recovered apart from the open ones."""
    verdicts = summary.verdicts | {"recovered": summary.recovered}
    verdicts["breach"] = verdicts.get("breach", 0) - summary.recovered
    return {word: count for word, count in verdicts.items() if count}


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cells = (
        f'<tr><th>{name}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in rows
        if text
    )
    return f"<table>{''.join(cells)}</table>"
