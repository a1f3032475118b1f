"""What `margind check` finds: faults in the tables, events that are rejected, doubtful prices and missing parameters."""
