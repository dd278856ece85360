"""The proof that a canary is no worse than its control by more than a margin: see docs/internals/comparisons.md."""
