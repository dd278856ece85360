"""The command that looks at several runs: history."""

import json
import os
import shutil
import sys
from functools import partial

import click

from qband_dist.cli.options import chosen_partition, out_argument, partition_option, values_by_key
from qband_dist.cli.results import first_few
from qband_dist.cli.shell import command
from qband_dist.errors import JobError

_USUAL_LIMIT = 5


@command
@out_argument
@click.option("--last", default=30, show_default=True, metavar="N", help="Runs to look back on; 0 for all.")
@click.option("--group", multiple=True, metavar="KEY=VALUE", help="Only these segments. Repeatable.")
@click.option("--x", metavar="X", help="Read all bounds at this x; by default each segment has its own.")
@click.option(
    "--limit",
    type=int,
    metavar="N",
    help=f"Segments of each check or level; 0 for all. By default {_USUAL_LIMIT}, and all with --group or --json.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@partition_option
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
    wanted, partition_values = values_by_key("--group", group), chosen_partition(partition)
    if limit is None:
        limit = 0 if group or as_json else _USUAL_LIMIT

    from qband_dist.results.history.bounds import fixed_x
    from qband_dist.results.history.history import HOW_TO_KEEP_MORE, SeriesHistory, read_history
    from qband_dist.results.reader import Results
    from qband_dist.view.model.group_choice import chosen_groups
    from qband_dist.view.model.history_trends import trends
    from qband_dist.view.terminal.history_json import history_json
    from qband_dist.view.terminal.history_text import history_lines

    results = Results.open(out, partition_values)

    def read() -> tuple[SeriesHistory, list[str]]:
        *others, latest = results.ends_of_series()
        found = read_history(
            latest,
            last or None,
            choose=partial(chosen_groups, latest.layout, wanted=wanted) if wanted else None,
            x=fixed_x(x, latest.layout, "--x"),
        )
        notes = list(found.notes)
        if others:
            named = first_few([other.record.id for other in reversed(others)])
            notes.append(f"Other series end with {named}. Choose one with --partition.")
        if found.is_only_run:
            notes.append(f"This output has one run. {HOW_TO_KEEP_MORE}")
        return found, notes

    found, notes = results.retrying(read)
    if as_json:
        click.echo(json.dumps(history_json(found, trends(found), limit=limit, notes=notes), allow_nan=False))
        return
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    lines = history_lines(found, trends(found), limit=limit, width=width, notes=notes)
    click.echo("\n".join(lines), color=False if os.environ.get("NO_COLOR") else None)


COMMANDS = (history,)
