"""The one reader that every table goes through, however it was saved."""
