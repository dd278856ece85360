"""Arrays in, arrays out: families, critical values, κ, sweep, estimate, shapes."""
