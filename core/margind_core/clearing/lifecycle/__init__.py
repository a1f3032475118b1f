"""A position after its trade: corrections, transfers, exercise, assignment, expiry and tenders."""
