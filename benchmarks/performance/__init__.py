"""What prints docs/performance.md."""
