"""Figures with their errors, and the Markdown that shows them."""

import textwrap
from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.stats import binom


class Section(NamedTuple):
    """What one study adds to its page. Each block is a piece of Markdown."""

    finding: str  # the result, in a sentence or two
    blocks: list[str]  # its method, and what else the page shows
    details: Sequence[str] = ()  # more tables, which only `--details` prints


class Share(NamedTuple):
    """How often something happened in independent trials."""

    count: int
    trials: int

    @classmethod
    def of(cls, flags):
        return cls(int(np.sum(flags)), len(flags))

    @property
    def value(self):
        return self.count / self.trials

    def clearly_below(self, level):
        """Whether a true share of `level` gives so few less than once in 1,000 times."""
        return bool(binom.cdf(self.count, self.trials, level) < 0.001)

    def clearly_above(self, level):
        """Whether a true share of `level` gives so many less than once in 1,000 times."""
        return bool(binom.sf(self.count - 1, self.trials, level) < 0.001)

    def __str__(self):
        error = sqrt(self.value * (1 - self.value) / self.trials)
        digits = 1 if error >= 0.0005 else 2
        if not error:
            return f"{100 * self.value:.0f}"
        return f"{100 * self.value:.{digits}f} ± {100 * error:.{digits}f}"


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def text(paragraph):
    return textwrap.fill(" ".join(paragraph.split()), 110, break_on_hyphens=False)


def span(values, form=".2f"):
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"
