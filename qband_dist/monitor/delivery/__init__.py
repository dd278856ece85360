"""Telling receivers what is new or resolved, by what each of them was last told."""
