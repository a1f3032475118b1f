"""The margin cycles: statements, and calls with their drivers."""
