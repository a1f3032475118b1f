"""What a house has published, kept in SQLite for the console and for exports."""
