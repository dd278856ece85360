"""The commands that look at a result: show, plot and report."""

import os
import shutil
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import click

from qband_dist.cli.shell import command
from qband_dist.errors import JobError, printable

if TYPE_CHECKING:
    from qband_dist.view.findings import Findings

T = TypeVar("T")

_out = click.argument("out")
_partition = click.option(
    "--partition",
    "partition",
    multiple=True,
    metavar="KEY=VALUE",
    help="Of the output; by default that of the latest date. Repeatable.",
)


def _pairs(flag: str, given: Sequence[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise JobError(f"{flag} {text!r} names no key. Write it as {flag} KEY=VALUE.")
        pairs.setdefault(key, []).append(value)
    return pairs


def _looking(out: str, partition: Sequence[str], look: Callable[["Findings", list[str]], T]) -> T:
    """`look` takes the findings and notes on the choice of partition. It is repeated if a run replaces them."""
    from qband_dist.api.result import read
    from qband_dist.view.findings import read_findings

    pairs = _pairs("--partition", partition)
    for key, values in pairs.items():
        if len(set(values)) > 1:
            raise JobError(f"--partition has {len(values)} values for {key!r}. Give one at a time.")
    result = read(out, {key: values[0] for key, values in pairs.items()})

    def once() -> T:
        *others, latest = result._results()
        # These would otherwise go unseen, though they are as recent.
        twins = [other.record.id for other in others if other.record.date == latest.record.date]
        named = ", ".join(twins[:5]) + ", …" * (len(twins) > 5)
        note = f"Other partitions have the same date: {named}. Choose one with --partition."
        return look(read_findings(latest), [note] if twins else [])

    return result._retrying(once)


def _format_of(file: str, formats: Sequence[str]) -> str:
    ending = os.path.splitext(file)[1][1:].lower()
    if ending not in formats:
        endings = " or ".join(f".{name}" for name in formats)
        raise JobError(f"--to {file!r} has no ending that can be written. End the name in {endings}.")
    return ending


def _write(file: str, content: bytes, lines: Sequence[str]) -> None:
    from rich.filesize import decimal

    from qband_dist.lake.store import Store, absolute

    folder, _, name = absolute(file, os.getcwd()).rpartition("/")
    Store(folder or "/").write(name, content)
    click.echo("\n".join(map(printable, [*lines, f"Wrote {file} ({decimal(len(content))})."])))


@command
@_out
@_partition
@click.option(
    "--limit",
    default=8,
    show_default=True,
    metavar="N",
    help="Rows of each verdict, change or outcome; 0 for all.",
)
def show(out: str, partition: tuple[str, ...], limit: int) -> None:
    """Print the result in the output OUT, worst first."""
    from qband_dist.view.terminal import show_lines

    if limit < 0:
        raise JobError(f"--limit {limit} is no number of rows. Give 1 or more, or 0 for all.")
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    text = _looking(out, partition, lambda found, notes: "\n".join(show_lines(found, limit, width, notes)))
    click.echo(text, color=False if os.environ.get("NO_COLOR") else None)


@command
@_out
@click.option("--to", "file", required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option(
    "--group", multiple=True, metavar="KEY=VALUE", help="Only these groups; by default the worst. Repeatable."
)
@click.option("--gamma", multiple=True, metavar="GAMMA", help="Only this level, as 0.95 or p95. Repeatable.")
@_partition
def plot(
    out: str, file: str, group: tuple[str, ...], gamma: tuple[str, ...], partition: tuple[str, ...]
) -> None:
    """Draw bands of the output OUT, with their limits and baseline."""
    format_, groups = _format_of(file, ("png", "svg", "pdf")), _pairs("--group", group)
    gammas = list(map(_gamma, gamma))

    from qband_dist.view.figure import picture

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
@_out
@click.option("--to", "file", required=True, metavar="FILE", help="An .html file.")
@_partition
def report(out: str, file: str, partition: tuple[str, ...]) -> None:
    """Write the output OUT as one HTML page that needs no network."""
    _format_of(file, ("html", "htm"))

    from qband_dist.view.report import report as page

    _write(file, *_looking(out, partition, page))


COMMANDS = (show, plot, report)
