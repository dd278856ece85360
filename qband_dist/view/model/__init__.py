"""What a run found, read and ordered for any view."""
