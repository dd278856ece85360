"""Prose and colours for a terminal."""

import textwrap

import click

from qband_dist.errors import printable
from qband_dist.view.model.urgency import STATES

_NARROWEST = 20
_COLOURS = {  # by tone
    "grave": "bright_red",
    "bad": "red",
    "changed": "magenta",
    "odd": "yellow",
    "healed": "cyan",
    "partly": "green",
    "good": "green",
}


def colour_of(state: str) -> str | None:
    return _COLOURS.get(STATES[state].tone)


def paragraph(text: str, width: int, indent: str = "", bold: bool = False) -> list[str]:
    """The lines of a text, safe to print. No word is broken, so that a key can be copied."""
    room = max(width - len(indent), _NARROWEST)
    lines = textwrap.wrap(printable(text), room, break_long_words=False, break_on_hyphens=False)
    return [indent + (click.style(line, bold=True) if bold else line) for line in lines]
