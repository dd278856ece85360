"""The simulation study behind docs/validation.md. It reaches the package through its public names only."""
