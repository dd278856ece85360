"""The fixed words of `checks` and `changes`."""

VERDICTS = ("breach", "no-data", "undecided", "pass")  # worst first
REASONS = {
    "beyond-limit": "the band is on the wrong side of the limit",
    "within-limit": "the band is within the limit",
    "band-spans-limit": "the limit lies inside the band",
    "no-bound": "the rows give no bound on part of the range",
    "too-many-dropped": "too many rows were dropped",
    "outside-limit": "the group has no x where the limit is defined",
    "crossed": "no monotone curve fits the rows",
    "too-large": "the group is too large for a band",
    "no-rows": "the group has no usable row",
}
CHANGES = ("both", "up", "down", "no-data", "undecided", "none", "no-baseline")  # worst first
PROVEN = ("both", "up", "down")
