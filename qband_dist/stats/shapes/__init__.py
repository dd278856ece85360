"""Narrowing a band with what else is known of the curve."""
