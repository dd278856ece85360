"""Why a finding is undecided or a band lacks a bound, and what would change that."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import bdtr

from qband_dist.errors import printable
from qband_dist.results.records import Record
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


class BandSize(Protocol):
    """Those columns of `groups`, as a `Band` and a `FindingRow` have them."""

    @property
    def n_rows(self) -> int | None: ...
    @property
    def rows_needed(self) -> int | None: ...
    @property
    def n_blocks(self) -> int | None: ...
    @property
    def blocks_needed(self) -> int | None: ...
    @property
    def largest_block_share(self) -> float | None: ...


def missing_bound(band: BandSize, setting: Setting) -> Obstacle:
    """Of a band that has no bound on one side at any x."""
    if setting.of_blocks and band.n_blocks is None:  # format 1
        return Obstacle(
            f"the blocks of {setting.block} are too few or too unequal",
            "Read a longer window, or cap large blocks with input.max_block_rows. After `qband upgrade`, new runs "
            "say which.",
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
        reach = f", at one end of {setting.x}; bounds over most of it take several times as many" * bool(
            setting.x
        )
        cure = f"About {band.rows_needed:,} rows would give a first bound{reach}."
        return Obstacle(_too_few(band.n_rows or 0, "row"), cure)
    return Obstacle(
        f"too many rows have an infinite {setting.y}", "Only a smaller share of those would give a bound."
    )


def lacks_for_infinite_y(band: BandSize, setting: Setting) -> bool:
    """Of a band that lacks a bound: whether neither more rows nor a cap would give it."""
    is_uneven = setting.of_blocks and (band.largest_block_share or 1) > GIANT_SHARE
    return band.rows_needed is None and band.blocks_needed is None and not is_uneven


def _too_few(count: int, noun: str, of_what: str = "") -> str:
    return f"{counted(count, noun)}{of_what} {'is' if count == 1 else 'are'} too few"


def crossed_band(row: FindingRow, record: Record) -> Obstacle:
    x, way = printable(record.x), "rising" if record.settings.band.increasing else "falling"
    where = f" (the bounds cross most at {x} {row.crossed_x})" if row.crossed_x else ""
    return Obstacle(
        f"no {way} curve fits the rows{where}",
        "Look for what sets the rows there apart, and filter them or add it to input.by. "
        'A check with scope = "overall" needs no curve.',
    )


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


@lru_cache(maxsize=4096)
def rows_to_decide(share_beyond: float, allowed: float, alpha: float) -> int | None:
    """From how many independent rows such a share decides an overall check; None if it is too near the allowed."""
    if share_beyond > allowed:
        share_beyond, allowed = 1 - share_beyond, 1 - allowed
    chance = bdtr(np.ceil(share_beyond * _SIZES - 1e-9), _SIZES, allowed)
    undecided = np.flatnonzero(~(chance <= alpha / 2))
    place = undecided[-1] + 1 if len(undecided) else 0
    return int(_SIZES[place]) if place < len(_SIZES) else None
