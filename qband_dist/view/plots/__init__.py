"""Pictures of bands: on matplotlib axes, in files and in notebooks."""
