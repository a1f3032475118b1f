"""Telling members and desks of calls, by webhook and by e-mail."""
