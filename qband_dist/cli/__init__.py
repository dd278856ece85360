"""The `qband` command: arguments in, text and an exit status out.

Commands import what they need when they run, so that `--help` is quick.
"""

import atexit
import gc

import click

from qband_dist import __version__
from qband_dist.cli import jobs, results, starter


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="qband")
def main() -> None:
    """Honest confidence bands for monotone quantile curves, for every segment of a data lake.

    Exit status: 0 done; 1 the run failed, and a retry may help; 2 the job or the data is wrong;
    3 done and published, with a breach or a change; 4 done and published, and the gate is inconclusive.
    """
    # At its exit Python searches all objects of the libraries for garbage, which is a fifth of a small command's time.
    atexit.register(gc.freeze)


for command in (*starter.COMMANDS, *jobs.COMMANDS, *results.COMMANDS):
    main.add_command(command)
