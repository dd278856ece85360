"""A series over its last runs."""
