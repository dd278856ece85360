"""Each finding as a sentence with its numbers: the same in the terminal, the plots and the report."""
