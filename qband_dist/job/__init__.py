"""The job file as frozen, validated settings."""
