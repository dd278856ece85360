"""The commands that look at an output: show, plot, report and history."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import click

from qband_dist.cli.shell import command, values_by_key
from qband_dist.errors import JobError, printable

if TYPE_CHECKING:
    from qband_dist.results.published import Published

T = TypeVar("T")
_SHOW_LIMIT, _HISTORY_LIMIT = 8, 5  # without --limit

_partition_option = click.option(
    "--partition",
    multiple=True,
    metavar="KEY=VALUE",
    help="Of the output; by default that of the latest run. Repeatable.",
)


def _chosen_partition(given: Sequence[str]) -> dict[str, str]:
    """The one value that --partition gives each key."""
    pairs = values_by_key("--partition", given)
    for key, values in pairs.items():
        if len(set(values)) > 1:
            raise JobError(f"--partition has {len(values)} values for {key!r}. Give one at a time.")
    return {key: values[0] for key, values in pairs.items()}


def _looking(out: str, partition: Sequence[str], look: Callable[["Published", list[str]], T]) -> T:
    """`look` takes the result and notes on the choice of partition. It is repeated if a run replaces that."""
    from qband_dist.results.reader import Results

    results = Results.open(out, _chosen_partition(partition))

    def once() -> T:
        notes = []
        if twins := results.beside_latest():  # these would otherwise go unseen, though they are as recent
            notes.append(
                f"Other partitions have the same date: {_first_few(twins)}. Choose one with --partition."
            )
        return look(results.latest, notes)

    return results.retrying(once)


def _first_few(names: Sequence[str]) -> str:
    return ", ".join([*names[:5], "…"] if len(names) > 5 else names)


def _width() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def _print(text: str) -> None:
    click.echo(text, color=False if os.environ.get("NO_COLOR") else None)


def _format_of(file: str, formats: Sequence[str]) -> str:
    ending = os.path.splitext(file)[1][1:].lower()
    if ending not in formats:
        endings = " or ".join(f".{name}" for name in formats)
        raise JobError(f"--to {file!r} has no ending that can be written. End the name in {endings}.")
    return ending


def _write(file: str, content: bytes, lines: Sequence[str]) -> None:
    from rich.filesize import decimal

    from qband_dist.storage.store import Store, absolute

    folder, _, name = absolute(file, os.getcwd()).rpartition("/")
    Store(folder or "/").write(name, content)
    click.echo("\n".join(map(printable, [*lines, f"Wrote {file} ({decimal(len(content))})."])))


@command
@click.argument("out")
@_partition_option
@click.option("--group", multiple=True, metavar="KEY=VALUE", help="Only these segments, in full. Repeatable.")
@click.option(
    "--limit",
    type=int,
    metavar="N",
    help=f"Rows of each verdict, change or outcome, {_SHOW_LIMIT} by default; with --json, segments. 0 for all.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every segment as JSON, for programs.")
def show(
    out: str, partition: tuple[str, ...], group: tuple[str, ...], limit: int | None, as_json: bool
) -> None:
    """Print the result in the output OUT, worst first."""
    groups = values_by_key("--group", group)
    if limit is not None and limit < 0:
        raise JobError(f"--limit {limit} is no number of rows. Give 1 or more, or 0 for all.")

    def text(found: "Published", notes: list[str]) -> str:
        from qband_dist.view.terminal.show import show_lines
        from qband_dist.view.terminal.show_json import show_json

        if as_json:
            return json.dumps(show_json(found, groups=groups, limit=limit or 0, notes=notes), allow_nan=False)
        rows = _SHOW_LIMIT if limit is None else limit
        return "\n".join(show_lines(found, groups=groups, limit=rows, width=_width(), notes=notes))

    _print(_looking(out, partition, text))


@command
@click.argument("out")
@click.option("--to", "file", required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option(
    "--group",
    multiple=True,
    metavar="KEY=VALUE",
    help="Only these segments; by default the worst. Repeatable.",
)
@click.option("--gamma", multiple=True, metavar="GAMMA", help="Only this level, as 0.95 or p95. Repeatable.")
@_partition_option
def plot(
    out: str, file: str, group: tuple[str, ...], gamma: tuple[str, ...], partition: tuple[str, ...]
) -> None:
    """Draw bands of the output OUT, with their limits and baseline."""
    format_, groups = _format_of(file, ("png", "svg", "pdf")), values_by_key("--group", group)
    gammas = list(map(_gamma, gamma))

    from qband_dist.view.plots.figure import picture

    def draw(found: "Published", notes: list[str]) -> tuple[bytes, list[str]]:
        content, lines = picture(found, groups, gammas, format_)
        return content, lines + notes

    _write(file, *_looking(out, partition, draw))


def _gamma(text: str) -> float:
    from qband_dist.job.problems import validated
    from qband_dist.job.sections import BandSettings

    try:
        return validated(BandSettings, {"gammas": text if text[:1] in "pP" else float(text)}).gammas[0]
    except ValueError:
        raise JobError(f"--gamma {text!r} is no quantile level. Write it as 0.95 or p95.") from None


@command
@click.argument("out")
@click.option("--to", "file", required=True, metavar="FILE", help="An .html file.")
@_partition_option
def report(out: str, file: str, partition: tuple[str, ...]) -> None:
    """Write the output OUT as one HTML page that needs no network."""
    _format_of(file, ("html", "htm"))

    from qband_dist.view.report.page import report as page

    _write(file, *_looking(out, partition, page))


@command
@click.argument("out")
@click.option("--last", default=30, show_default=True, metavar="N", help="Runs to look back on; 0 for all.")
@click.option("--group", multiple=True, metavar="KEY=VALUE", help="Only these segments. Repeatable.")
@click.option("--x", metavar="X", help="Read all bounds at this x; by default each segment has its own.")
@click.option(
    "--limit",
    type=int,
    metavar="N",
    help=f"Segments of each check or level; 0 for all. By default {_HISTORY_LIMIT}, and all with --group or --json.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_partition_option
def history(
    out: str,
    last: int,
    group: tuple[str, ...],
    x: str | None,
    limit: int | None,
    as_json: bool,
    partition: tuple[str, ...],
) -> None:
    """Print each segment of the output OUT over its last runs, worst first."""
    for flag, count, noun in (("--last", last, "runs"), ("--limit", limit or 0, "segments")):
        if count < 0:
            raise JobError(f"{flag} {count} is no number of {noun}. Give 1 or more, or 0 for all.")
    wanted, partition_values = values_by_key("--group", group), _chosen_partition(partition)
    if limit is None:
        limit = 0 if group or as_json else _HISTORY_LIMIT

    from qband_dist.results.history.bounds import fixed_x
    from qband_dist.results.history.runs import SeriesRuns, despite_damage
    from qband_dist.results.reader import Results
    from qband_dist.view.model.worst_trends import WorstTrends, worst_trends
    from qband_dist.view.terminal.history_json import history_json
    from qband_dist.view.terminal.history_text import history_lines

    results = Results.open(out, partition_values)

    def read(others: Sequence[str], series: SeriesRuns) -> tuple[WorstTrends, list[str]]:
        notes, at = list(series.notes), fixed_x(x, series.runs[-1].layout, "--x")
        if others:
            notes.append(f"Other series end with {_first_few(others)}. Choose one with --partition.")
        if series.is_only_run:
            notes.append(f"This output has one run. {series.how_to_keep_more}")
        return worst_trends(series, groups=wanted, x=at, limit=limit), notes

    def read_latest() -> tuple[WorstTrends, list[str]]:
        latest, *others = reversed(results.ends_of_series())
        return despite_damage(latest, last or None, partial(read, [other.record.id for other in others]))

    found, notes = results.retrying(read_latest)
    if as_json:
        _print(json.dumps(history_json(found, limit=limit, notes=notes), allow_nan=False))
    else:
        _print("\n".join(history_lines(found, limit=limit, width=_width(), notes=notes)))


COMMANDS = (show, plot, report, history)
