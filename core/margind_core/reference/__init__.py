"""Reference data: members, instruments and parameters, issuers, and the calendar."""
