"""Day folders: reading, checking and writing them."""
