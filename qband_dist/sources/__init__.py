"""The input: a file for each kind of table, and the columns and filters that they share."""
