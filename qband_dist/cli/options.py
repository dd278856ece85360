"""The arguments that the commands which read an output share."""

from collections.abc import Sequence

import click

from qband_dist.errors import JobError

out_argument = click.argument("out")
partition_option = click.option(
    "--partition",
    "partition",
    multiple=True,
    metavar="KEY=VALUE",
    help="Of the output; by default that of the latest date. Repeatable.",
)


def values_by_key(flag: str, given: Sequence[str]) -> dict[str, list[str]]:
    """The values of a flag that takes KEY=VALUE and can be repeated."""
    values: dict[str, list[str]] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise JobError(f"{flag} {text!r} names no key. Write it as {flag} KEY=VALUE.")
        values.setdefault(key, []).append(value)
    return values


def chosen_partition(given: Sequence[str]) -> dict[str, str]:
    """The one value that --partition gives each key."""
    pairs = values_by_key("--partition", given)
    for key, values in pairs.items():
        if len(set(values)) > 1:
            raise JobError(f"--partition has {len(values)} values for {key!r}. Give one at a time.")
    return {key: values[0] for key, values in pairs.items()}
