"""The commands for a first job and its first objectives: init and limits."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from qband_dist.cli import shell
from qband_dist.cli.jobs import load_job
from qband_dist.cli.shell import command, log
from qband_dist.errors import JobError, printable

if TYPE_CHECKING:
    from qband_dist.job.job import Job
    from qband_dist.period import Period
    from qband_dist.starter.limits import FirstLimits
    from qband_dist.storage.store import Store


@command
@click.argument("data")
@click.option("--y", metavar="COLUMN", help="The column whose quantile is bounded.")
@click.option("--x", metavar="COLUMN", help='The column along which it is monotone; "" for none.')
@click.option("--by", multiple=True, metavar="COLUMN", help="A key of the segments. Repeatable.")
@click.option("--time", metavar="COLUMN", help='The time of the window and the blocks; "" for none.')
def init(data: str, y: str | None, x: str | None, by: tuple[str, ...], time: str | None) -> None:
    """Print a starter job for Parquet data: qband init DATA > job.toml."""
    from qband_dist.starter.job_text import starter_job

    text = starter_job(data, y=y, x=x, by=by, time=time)
    click.echo(text.encode(), nl=False)  # a job is UTF-8 in any locale


@command
@click.argument("job_file", metavar="JOB")
@click.option(
    "--to",
    "file",
    required=True,
    metavar="FILE",
    help="A .csv or .parquet. An earlier one is kept as FILE.old.",
)
@click.option(
    "--gamma", metavar="LEVEL", help="As 0.95 or p95; by default the check's, or the job's highest."
)
@click.option(
    "--headroom", default="20%", show_default=True, help="Added to each bound: a share, or in units of y."
)
@click.option("--date", "day", metavar="PERIOD", help="As for run. Choose one in which all was well.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key of the job.")
def limits(
    job_file: str, file: str, gamma: str | None, headroom: str, day: str | None, settings: tuple[str, ...]
) -> None:
    """Write a table of limits from each segment's rows, for a job that has no objectives yet."""
    import numpy as np

    from qband_dist.cli.progress import shown_progress
    from qband_dist.engine.plan.plan import options_for
    from qband_dist.engine.runtime.cluster import executor_for
    from qband_dist.job.sections.baseline import as_effect
    from qband_dist.job.spellings import as_gamma
    from qband_dist.monitor.limits import table_content
    from qband_dist.starter.limits import first_limits, usual_gamma
    from qband_dist.storage.store import Store, absolute

    if not file.lower().endswith((".csv", ".parquet")):
        raise JobError(f"--to {file!r} has no ending that can be written. End the name in .csv or .parquet.")
    job = load_job(job_file, settings, {})
    try:
        level, margin = as_gamma(gamma or usual_gamma(job)), as_effect(headroom)
    except ValueError as error:
        raise JobError(f"--gamma or --headroom: {error}") from None
    url, period = absolute(file, os.getcwd()), job.schedule.period(day)
    _refuse_place(url, job, period)
    with shown_progress() as progress, executor_for(job) as executor:
        found = first_limits(job, period, gamma=level, headroom=margin, executor=executor, progress=progress)
    has_limit = np.isfinite(found.limits)
    keys = [key.filter(has_limit) for key in found.keys]
    content = table_content(
        found.layout, keys, found.limits[has_limit], as_parquet=file.lower().endswith(".parquet")
    )
    folder, _, name = url.rpartition("/")
    _write_keeping_the_old(Store(folder or "/", options_for(url, job)), name, content)
    for warning in found.warnings:
        log.warning("%s", warning)
    lines = _lines(found, file=file, gamma=level, headroom=headroom)
    shell.echo("\n".join(printable(shell.scrub(line)) for line in lines))


def _refuse_place(url: str, job: "Job", period: "Period") -> None:
    from qband_dist.engine.plan.survey import roots_of
    from qband_dist.results.series import Series

    for root in roots_of(job.on(period)) if url.lower().endswith(".parquet") else ():
        if f"{url}/".startswith(f"{root.url}/") and root.takes(url[len(root.url) + 1 :]):
            raise JobError(f"--to {url} would be part of the job's input. Choose a place beside it.")
    if url.startswith(f"{Series.of_job(job, period).output.store.url}/") or os.path.isdir(url):
        raise JobError(f"--to {url} is a folder, or lies in the job's output. Name a file beside it.")


def _write_keeping_the_old(folder: "Store", name: str, content: bytes) -> None:
    """Someone may have corrected the earlier table by hand."""
    if (earlier := folder.read_if_there(name)) and earlier != content:
        folder.write(f"{name}.old", earlier)
        log.info("The earlier table is kept as %s.old.", name)
    folder.write(name, content)


def _lines(found: "FirstLimits", *, file: str, gamma: float, headroom: str) -> Iterator[str]:
    import numpy as np

    from qband_dist.tables.text import exact_texts
    from qband_dist.wording import counted, group_name, quantile

    without = np.flatnonzero(np.isinf(found.limits))
    listed = counted(len(found.limits) - len(without), "segment")
    yield f"Wrote {file}: for {listed}, the upper bound of {quantile(gamma)} plus {headroom}."
    if found.at_every_x:
        yield (
            "Each is the bound at the segment's slowest x, since a check holds at every x. "
            'For tighter limits, give the check scope = "overall" and write them again.'
        )
    if len(without):
        texts = (exact_texts(key.take(without[:1]))[0] for key in found.keys)
        example = group_name(dict(zip(found.layout.by, texts, strict=True)))
        yield (
            f"Left out: {counted(len(without), 'segment')} without an upper bound, such as {example}. "
            "They have too few rows or blocks, or too many time-outs. A max in the check applies to them."
        )
    yield f"Read the table, then name it as limits in a [[check]] with gamma = {gamma:g}."


COMMANDS = (init, limits)
