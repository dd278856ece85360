"""`qband explain`: which values of other columns hold the rows behind an alert."""
