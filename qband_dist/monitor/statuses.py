"""The fixed words of `checks` and `changes`."""

VERDICTS = ("breach", "no-data", "undecided", "pass")  # worst first
CHANGES = ("both", "up", "down", "no-data", "undecided", "none", "no-baseline")  # worst first
DECISIONS = ("worse", "inconclusive", "safe")  # of a gate, worst first
PROVEN = ("both", "up", "down")
# For which a group can no longer be judged, however many rows it has.
BLIND_REASONS = ("crossed", "too-large", "too-many-dropped", "dependent", "over-before-cap")
