"""κ, the level at which the band of independent rows tests each interval."""
