"""The settings of a band, with their defaults, and the words that describe a result."""

from dataclasses import dataclass
from math import ceil, floor
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from qband_dist.errors import JobError

Outcomes = NDArray[np.int8]  # indices into OUTCOMES

U = np.uint64  # kernels cast indices to it, since numba then skips its test for negative ones
Signed: Any = np.int64  # with one width of integer, each kernel is compiled once

Direction = Literal["increasing", "decreasing"]
Shape = Literal["monotone", "convex", "concave", "s-shaped"]
Refine = Literal["envelope", "rows"]
FamilyName = Literal["multiscale", "triangular", "fibonacci", "dyadic", "all"]
Family = FamilyName | tuple[int, ...]
KappaName = Literal["auto", "monte-carlo", "bonferroni", "simple"]
Independent = Literal["rows", "blocks"]

CHANCE = 1e-3  # a difference that is rarer than this is taken to be real

OUTCOMES = ("too-large", "empty", "crossed", "shape-rejected", "unbounded", "no-upper", "no-lower", "ok")
LACKING = ("unbounded", "no-upper", "no-lower")  # the outcomes of a band without a bound on some side
KAPPA_METHODS = ("simple", "bonferroni", "monte-carlo", "ladder", "walks", "given", "blocks", "importance")


@dataclass(frozen=True)
class Method:
    """How to build one band. `alpha` is that band's own, after any division."""

    alpha: float = 0.05
    direction: Direction = "increasing"
    shape: Shape = "monotone"
    family: Family = "multiscale"
    kappa: KappaName | float = "auto"
    simulations: int = 19999
    seed: int = 0
    independent: Independent = "rows"  # with "blocks", `family`, `kappa` and `simulations` play no part
    has_x: bool = True  # without x each group has one point, and its band is a plain interval
    refine: Refine = "envelope"  # how a shape narrows the band

    @property
    def increasing(self) -> bool:
        return self.direction == "increasing"

    @property
    def weighted(self) -> bool:
        """Whether an interval of m rows is tested at κ√m in place of κ."""
        return self.family == "multiscale"

    @property
    def simulates_each_design(self) -> bool:
        """Whether each design needs a Monte Carlo simulation of its own."""
        return self.kappa == "monte-carlo" and self.independent == "rows" and self.has_x

    @property
    def promised_alpha(self) -> float | None:
        """A given κ promises nothing."""
        return self.alpha if isinstance(self.kappa, str) else None

    @property
    def family_text(self) -> str:
        return self.family if isinstance(self.family, str) else str(list(self.family))

    @property
    def monte_carlo_rank(self) -> int:
        """The place of κ among the simulated levels, counted from the smallest as 1."""
        return floor(self.alpha * (self.simulations + 1) + 1e-9)

    def check(self) -> None:
        """Refuse a number of simulations that is too small for α."""
        if self.simulates_each_design and self.monte_carlo_rank == 0:
            raise JobError(
                f"{self.simulations:,} simulations are too few for each band's alpha of {self.alpha:.3g}. "
                f'Set simulations to at least {ceil(1 / self.alpha - 1e-9) - 1}, or use kappa = "auto".'
            )


def fold(gamma: float) -> float:
    """The lesser of γ and 1 − γ, called p. κ is the same for both, so it is computed, seeded and stored for p."""
    return round(min(gamma, 1 - gamma), 12)
