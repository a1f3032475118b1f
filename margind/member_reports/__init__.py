"""Members' reports, under the codes of the Operations Manual: views over a day's events and its closing state."""
