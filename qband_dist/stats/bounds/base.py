"""The interface of a method that bounds monotone quantile curves."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.bounds.beyond import Excess
from qband_dist.stats.groups import Groups
from qband_dist.stats.kappa.choice import Chosen, Kappas, LadderHeight
from qband_dist.stats.method import Outcomes


class OwnSimulation(NamedTuple):
    """A design that needs a simulation of its own, and one group that has it."""

    design: str
    group: int
    rows: int
    distinct: int


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The calibration that a batch needs, which a job simulates once for all batches."""

    ladders: list[LadderHeight] = field(default_factory=list)
    simulations: list[OwnSimulation] = field(default_factory=list)


class Calibrated(Protocol):
    """A method that is ready to bound one batch of groups at one γ."""

    @property
    def chosen(self) -> Chosen:
        """Each group's κ, and where it came from."""

    def band(self, wanted: Ints, increasing: bool) -> tuple[Floats, Floats]:
        """The lower and the upper bound at every point; infinite but for the wanted groups."""

    def excess(self, residual: Floats, first: Ints, stop: Ints, upper: bool) -> Excess:
        """How far each group's curve is proven to lie above a limit; with `upper`, below it.

        `residual` is y − limit(x) for each row, in the order of `groups.y`. The check covers each group's points
        from `first` up to `stop`, as indices into the batch's points; a group with `first >= stop` is skipped.
        The proof uses the very tests of the band's lower side (with `upper`, its upper side) that lie in that
        range. So it costs no α, and it holds whether or not the curve is monotone.
        """

    def rows_needed(self, outcome: Outcomes) -> Ints:
        """About how many rows would give each group the bound that it lacks; −1 if more would not."""

    def blocks_needed(self, outcome: Outcomes) -> Ints:
        """About how many blocks would give each group the bound that it lacks.

        It is −1 where more would not help, as with infinite y, and where there are enough blocks
        but one of them holds most of the rows.
        """


class Bounds(Protocol):
    """A method, with its settings."""

    def needs(self, groups: Groups) -> Needs:
        """What `calibrate` will look for. It simulates what it does not find, with the same outcome."""

    def calibrate(self, groups: Groups, gamma: float, kappas: Kappas) -> Calibrated:
        """Fix the level of each test, from the groups' x and blocks and never from their y."""
