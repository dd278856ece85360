"""Evidence in, alerts out: what each run proves, the states that follow, and their delivery."""
