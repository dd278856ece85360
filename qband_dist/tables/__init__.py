"""A batch of groups in, its rows of `bands` and `groups` out; the schemas of all tables."""
