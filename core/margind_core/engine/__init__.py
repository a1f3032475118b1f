"""The loop that takes events and returns events, the table of rules, the day's timetable, and snapshots."""
