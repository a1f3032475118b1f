"""A position from its trade to its end: corrections, transfers, exercise, assignment, tenders, bond trades and repos."""
