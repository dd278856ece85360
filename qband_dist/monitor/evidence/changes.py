"""What is found of the change of each band of a batch, against either kind of baseline."""

from typing import Any, NamedTuple

from qband_dist.arrays import Flags, Ints
from qband_dist.stats.method import CHANCE

Margin = tuple[float, float]  # `min_effect` as (units of y, share of the old value)


class Shift(NamedTuple):
    """What is found of the change of one band."""

    change: str
    x_from: Any = None
    x_to: Any = None
    effect: float | None = None  # the largest shift that is proven
    shift: float | None = None  # the estimated one
    reason: str | None = None  # why it is undecided, unless the bands show that
    current_units: int | None = None  # that are shuffled, against a baseline of rows
    baseline_units: int | None = None
    in_doubt: bool = False  # whether the proof takes something to be independent that clearly is not
    rows_missing: int | None = None
    baseline_rows_missing: int | None = None
    missing_share: float | None = None
    baseline_missing_share: float | None = None
    missing_rose: bool = False  # whether that is proven
    rows_timed_out: int | None = None  # which no public table tells a later run


class DoubtLevels(NamedTuple):
    """The p-values at which one set is taken to have more missing rows than the other.

    Neither is stricter than a change's own, or lost rows could prove a change and raise no doubt. Doubt about the
    current rows mostly costs an improvement, and so comes readily. Doubt about the baseline can hide a regression.
    """

    now: float
    before: float

    @classmethod
    def at(cls, alpha: float) -> "DoubtLevels":
        return cls(now=max(alpha / 2, 0.025), before=max(alpha / 2, CHANCE))


class MissingChange(NamedTuple):
    """For each group, its rows without an x or a y in both sets."""

    now: Ints
    before: Ints
    all_now: Ints
    all_before: Ints
    rose: Flags  # whether their share is proven to be larger now
    more_now: Flags  # whether it is larger beyond chance, which takes less
    more_before: Flags

    def added_to(self, shift: Shift, group: int) -> Shift:
        if not (self.all_now[group] and self.all_before[group]):
            return shift
        return shift._replace(
            rows_missing=int(self.now[group]),
            baseline_rows_missing=int(self.before[group]),
            missing_share=self.now[group] / self.all_now[group],
            baseline_missing_share=self.before[group] / self.all_before[group],
            missing_rose=bool(self.rose[group]),
        )
