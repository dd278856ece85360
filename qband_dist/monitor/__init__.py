"""Bands in, verdicts out: checks, baseline, state, alerts."""
