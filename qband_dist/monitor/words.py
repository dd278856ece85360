"""The fixed words of `checks` and `changes`."""

VERDICTS = ("breach", "no-data", "undecided", "pass")  # worst first
CHANGES = ("both", "up", "down", "no-data", "undecided", "none", "no-baseline")  # worst first
PROVEN = ("both", "up", "down")
