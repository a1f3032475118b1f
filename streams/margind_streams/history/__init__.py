"""What a house has published, kept in SQLite for the console and for exports."""

from typing import Final

KEPT_DAYS: Final = 90
