"""A first job for some data, and a first table of limits for a job: `qband init` and `qband limits`."""
