"""The version of the statistics, which is part of every run's fingerprint."""

# Raise it when the same rows and settings give another band or verdict: unchanged runs are then redone.
STATISTICS_VERSION = 6
