"""Calls and statements as ISO 20022 and FIX messages."""
