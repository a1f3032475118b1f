"""What `margind report` writes: members' reports under the codes of the Operations Manual, from a day's events and its close."""
