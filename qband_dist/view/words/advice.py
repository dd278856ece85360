"""Why a finding is undecided or a band lacks a bound, and what would change that."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from qband_dist.errors import printable
from qband_dist.results.band import BandData
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedSettings
from qband_dist.stats.bounds.independent_blocks import GIANT_SHARE
from qband_dist.view.model.findings import FindingRow
from qband_dist.wording import counted, percent

# The sizes that are suggested: two digits each, up to a billion.
_SIZES = np.unique(np.outer(10 ** np.arange(8), np.arange(1, 100)))


class Obstacle(NamedTuple):
    cause: str  # a clause
    cure: str  # sentences


class Setting(NamedTuple):
    """What advice needs to know of a job. The names are safe to print."""

    x: str  # empty without one
    y: str
    block: str
    of_blocks: bool  # whether blocks are what is taken to be independent

    @classmethod
    def of(cls, record: Record) -> "Setting":
        x, y, block = (printable(name or "") for name in (record.x, record.y, record.settings.input.block))
        return cls(x=x, y=y, block=block, of_blocks=record.settings.band.independent == "blocks")


def missing_bound(band: BandData | FindingRow, setting: Setting) -> Obstacle:
    """Why a band has no bound on one side at any x."""
    if setting.of_blocks and band.n_blocks is None:  # nothing tells which of the next two cases it is
        return Obstacle(
            f"the blocks of {setting.block} are too few or too unequal",
            "Read a longer window, or cap large blocks with input.max_block_rows.",
        )
    if band.blocks_needed is not None:
        return Obstacle(
            _too_few(band.n_blocks or 0, "block", f" of {setting.block}"),
            f"About {band.blocks_needed:,} such blocks would give a first bound: read a longer window, or take "
            "shorter blocks if those are independent.",
        )
    if setting.of_blocks and (share := band.largest_block_share or 0) > GIANT_SHARE:
        cause = f"one block of {setting.block} holds {percent(share)} of the rows"
        return Obstacle(cause, "Cap it with input.max_block_rows.")
    if band.rows_needed is not None:
        cure = f"About {band.rows_needed:,} rows would give a first bound"
        if setting.x:
            cure += f", at one end of {setting.x}; bounds over most of it take several times as many"
        return Obstacle(_too_few(band.n_rows or 0, "row"), f"{cure}.")
    return Obstacle(
        f"too many rows have an infinite {setting.y}", "Only a smaller share of those would give a bound."
    )


def lacks_for_infinite_y(band: FindingRow, setting: Setting) -> bool:
    """Whether neither more rows nor a cap would give a band the bound that it lacks."""
    is_uneven = setting.of_blocks and (band.largest_block_share or 1) > GIANT_SHARE
    return band.rows_needed is None and band.blocks_needed is None and not is_uneven


def _too_few(count: int, noun: str, of_what: str = "") -> str:
    return f"{counted(count, noun)}{of_what} {'is' if count == 1 else 'are'} too few"


def dependence(setting: Setting) -> str:
    """What `dependent` means, with its cure."""
    if setting.of_blocks:
        return (
            f"Neighbouring blocks of {setting.block} are clearly alike, so this band may be too narrow. "
            "Choose longer blocks for input.block."
        )
    return (
        f"Rows with the same {setting.block} are clearly alike, so this band may be too narrow. "
        "Bands of blocks hold on such rows: take out band.independent, kappa and family."
    )


def share_of_alpha_left(settings: RecordedSettings) -> float:
    """At least so much of each test's α stays if one more check is overall, and so a test of its own."""
    levels = len(settings.band.gammas)
    return 1 if settings.band.simultaneous == "band" else levels / (levels + 1)


def passes(beyond: float, rows: int, *, allowed: float, alpha: float) -> bool:
    """Whether so many independent rows, with so many past the limit, pass an overall check."""
    return beyond < rows and bool(bdtr(round(beyond), rows, allowed) <= alpha / 2)


@lru_cache(maxsize=4096)
def rows_to_decide(share_beyond: float, *, allowed: float, alpha: float) -> int | None:
    """From how many independent rows such a share decides an overall check; None if it is too near the allowed."""
    if share_beyond > allowed:
        share_beyond, allowed = 1 - share_beyond, 1 - allowed
    chance = bdtr(np.ceil(share_beyond * _SIZES - 1e-9), _SIZES, allowed)
    undecided = np.flatnonzero(~(chance <= alpha / 2))
    place = undecided[-1] + 1 if len(undecided) else 0
    return int(_SIZES[place]) if place < len(_SIZES) else None
