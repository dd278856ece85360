"""What the alerts of a run have in common, in the form in which summaries and messages hold it."""

from typing import Any, Literal

from pydantic import BaseModel, computed_field

from qband_dist.errors import printable
from qband_dist.wording import group_name, shortened

_ALERTS = {
    "breach": "breaches",
    "up": "changes up",
    "down": "changes down",
    "missing-rows": "alerts of missing rows",
    "no-data": "alerts of no data",
    "blind": "alerts of lost verdicts",
}


class Among(BaseModel, frozen=True):
    """Which alerts are counted."""

    alert: str  # one of the kinds of `alert.on`
    check_name: str | None  # None for changes, and for `no-data`, which all checks tell alike
    alert_state: Literal["new", "open"]  # the open ones include the new

    @property
    def heading(self) -> str:
        """Such as "New breaches of 'slo'"."""
        check = f" of {shortened(self.check_name)!r}" if self.check_name else ""
        return f"{self.alert_state.capitalize()} {_ALERTS[self.alert]}{check}"


class Widespread(Among, frozen=True):
    """Nearly all segments alert, so that no key tells them from the rest."""

    alerts: int
    segments: int

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        if self.alerts == self.segments:
            return f"{self.heading}: all {self.segments:,} segments."
        return f"{self.heading}: nearly all segments, {self.alerts:,} of {self.segments:,}."


class Cause(Among, frozen=True):
    """A value of a key whose segments hold far more than their share of the alerts."""

    key: str  # as the input names it
    value: Any  # as JSON can hold it
    text_of_value: str | None  # as `--group` takes it
    alerts_with: int
    segments_with: int
    alerts_without: int
    segments_without: int
    of_the_rest: bool  # whether the counts leave out the segments of the causes before it

    @property
    def name(self) -> str:
        """Such as "region=eastus". A line break in a value must not start a line of a message."""
        value = '""' if self.text_of_value == "" else self.text_of_value
        return shortened(printable(group_name({self.key: value})))

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        """Such as "New breaches of 'slo': 45 of the 52 segments with region=eastus; none of the 52 others."."""
        others = f"{self.alerts_without:,}" if self.alerts_without else "none"
        return (
            f"{self.heading}{', among the rest' if self.of_the_rest else ''}: "
            f"{self.alerts_with:,} of the {self.segments_with:,} segments with {self.name}; "
            f"{others} of the {self.segments_without:,} others."
        )


class WithCauses(BaseModel, frozen=True):
    """A summary or a message."""

    widespread: list[Widespread] = []
    causes: list[Cause] = []

    @property
    def shared(self) -> list[Widespread | Cause]:
        """Both, with what is said of the new alerts first."""
        both: list[Widespread | Cause] = [*self.widespread, *self.causes]
        return sorted(both, key=lambda each: each.alert_state != "new")
