"""What `margind replay` writes: its events, and `report.html`, one self-contained page."""
