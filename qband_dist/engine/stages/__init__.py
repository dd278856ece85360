"""The tasks that take a run from its input to its staged tables."""
