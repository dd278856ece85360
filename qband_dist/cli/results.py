"""The commands that look at a result: show, plot and report."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import click

from qband_dist.cli.options import chosen_partition, out_argument, partition_option, values_by_key
from qband_dist.cli.shell import command
from qband_dist.errors import JobError, printable

if TYPE_CHECKING:
    from qband_dist.view.model.findings import Findings

T = TypeVar("T")
_USUAL_LIMIT = 8


def _looking(out: str, partition: Sequence[str], look: Callable[["Findings", list[str]], T]) -> T:
    """`look` takes the findings and notes on the choice of partition. It is repeated if a run replaces them."""
    from qband_dist.results.reader import Results
    from qband_dist.view.model.findings import read_findings

    results = Results.open(out, chosen_partition(partition))

    def once() -> T:
        notes = []
        if twins := results.beside_latest():  # these would otherwise go unseen, though they are as recent
            notes.append(
                f"Other partitions have the same date: {first_few(twins)}. Choose one with --partition."
            )
        return look(read_findings(results.latest), notes)

    return results.retrying(once)


def first_few(names: Sequence[str]) -> str:
    return ", ".join([*names[:5], "…"] if len(names) > 5 else names)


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
@out_argument
@partition_option
@click.option("--group", multiple=True, metavar="KEY=VALUE", help="Only these segments, in full. Repeatable.")
@click.option(
    "--limit",
    type=int,
    metavar="N",
    help=f"Rows of each verdict, change or outcome, {_USUAL_LIMIT} by default; with --json, segments. 0 for all.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every segment as JSON, for programs.")
def show(
    out: str, partition: tuple[str, ...], group: tuple[str, ...], limit: int | None, as_json: bool
) -> None:
    """Print the result in the output OUT, worst first."""
    groups = values_by_key("--group", group)
    if limit is not None and limit < 0:
        raise JobError(f"--limit {limit} is no number of rows. Give 1 or more, or 0 for all.")
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None

    def text(found: "Findings", notes: list[str]) -> str:
        from qband_dist.view.terminal.show import show_lines
        from qband_dist.view.terminal.show_json import show_json

        if as_json:
            return json.dumps(show_json(found, groups=groups, limit=limit or 0, notes=notes), allow_nan=False)
        rows = _USUAL_LIMIT if limit is None else limit
        return "\n".join(show_lines(found, groups=groups, limit=rows, width=width, notes=notes))

    click.echo(_looking(out, partition, text), color=False if os.environ.get("NO_COLOR") else None)


@command
@out_argument
@click.option("--to", "file", required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option(
    "--group",
    multiple=True,
    metavar="KEY=VALUE",
    help="Only these segments; by default the worst. Repeatable.",
)
@click.option("--gamma", multiple=True, metavar="GAMMA", help="Only this level, as 0.95 or p95. Repeatable.")
@partition_option
def plot(
    out: str, file: str, group: tuple[str, ...], gamma: tuple[str, ...], partition: tuple[str, ...]
) -> None:
    """Draw bands of the output OUT, with their limits and baseline."""
    format_, groups = _format_of(file, ("png", "svg", "pdf")), values_by_key("--group", group)
    gammas = list(map(_gamma, gamma))

    from qband_dist.view.plots.figure import picture

    def draw(found: "Findings", notes: list[str]) -> tuple[bytes, list[str]]:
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
@out_argument
@click.option("--to", "file", required=True, metavar="FILE", help="An .html file.")
@partition_option
def report(out: str, file: str, partition: tuple[str, ...]) -> None:
    """Write the output OUT as one HTML page that needs no network."""
    _format_of(file, ("html", "htm"))

    from qband_dist.view.report import report as page

    _write(file, *_looking(out, partition, page))


COMMANDS = (show, plot, report)
