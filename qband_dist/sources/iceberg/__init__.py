"""Iceberg tables as input."""
