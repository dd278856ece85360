"""Arrow and storage: find files, reconcile schemas, read, stage, publish."""
