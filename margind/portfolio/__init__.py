"""The margin of one list of positions, with no house around it."""
