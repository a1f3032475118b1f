"""One engine on one partition of the journal, with its state in Redis."""
