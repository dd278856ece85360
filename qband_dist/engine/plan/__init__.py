"""What is known of a run before any row is read."""
