"""Tables in, pictures out: terminal, plots, HTML."""
