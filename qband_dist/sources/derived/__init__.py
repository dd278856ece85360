"""The columns of [input.columns], which DuckDB computes."""
